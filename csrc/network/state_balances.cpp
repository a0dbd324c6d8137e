// A state's mismatch: the balance at each node, and the equation that each row states.
#include "network/state.hpp"

namespace atcfast {
namespace {

// A single scenario fills the lanes with its nodes.
template <class T>
void find_phasors(const T* __restrict x, Index nodes, T* __restrict phasors) {
    constexpr int step = kLanes / lanes<T>;
    for (Index first = 0; first < nodes; first += step) {
        Pack sine, cosine;
        if constexpr (step == 1) {
            sine_cosine(x[2 * first], sine, cosine);
            phasors[2 * first] = x[2 * first + 1] * cosine;
            phasors[2 * first + 1] = x[2 * first + 1] * sine;
        } else {
            const auto row = [&](int i) { return 2 * std::min(first + i, nodes - 1); };
            sine_cosine(gather<Pack>([&](int i) { return x[row(i)]; }), sine, cosine);
            each<step>([&](int i) {
                phasors[row(i)] = x[row(i) + 1] * cosine[i];
                phasors[row(i) + 1] = x[row(i) + 1] * sine[i];
            });
        }
    }
}

}  // namespace

template <class T>
template <Model M, bool Circles>
void State<T>::evaluate_balances() {
    constexpr Index B = block_of(M);
    T* __restrict residual = residual_.data();
    const T* __restrict injection = injection_.data();
    for (Index row = 0, count = grid.node_count() * B; row < count; ++row) residual[row] = -injection[row];
    if constexpr (M == Model::ac) find_phasors(x.data(), grid.node_count(), phasor_.data());
    const auto add = [&](Index node, const Power<T>& flow) {
        residual[node * B] += flow.p;
        if constexpr (B == 2) residual[node * B + 1] += flow.q;
    };
    for (int node : grid.shunt_nodes) add(node, shunt_flow<M>(grid.nodes[node], x[node * B + B - 1]));

    alarms.clear();
    const Voltages<const T*> at = voltages();
    const double* alarm_squared = alarm_squared_ ? alarm_squared_->data() : nullptr;
    [[maybe_unused]] const double* current_scales = current_scales_;
    const std::uint8_t* open_lanes = conditions.open_lanes.data();
    for (int k = 0, count = grid.branch_count(); k < count; ++k) {
        BranchFlow<T> flow = branch_flow<M>(grid, k, at);
        if (const LaneMask open = open_lanes[k]) [[unlikely]] {
            flow.from = {select(open, T{}, flow.from.p), select(open, T{}, flow.from.q)};
            flow.to = {select(open, T{}, flow.to.p), select(open, T{}, flow.to.q)};
        }
        add(grid.links[k].from, flow.from);
        add(grid.links[k].to, flow.to);
        if (!alarm_squared) continue;
        T loading = flow.from.p * flow.from.p;
        if constexpr (Circles) {
            T far = flow.to.p * flow.to.p + flow.to.q * flow.to.q;
            loading += flow.from.q * flow.from.q;
            if (current_scales && current_scales[2 * k] + current_scales[2 * k + 1] > 0) {
                const T from = current_scales[2 * k] / x[2 * grid.links[k].from + 1],
                        to = current_scales[2 * k + 1] / x[2 * grid.links[k].to + 1];
                loading *= from * from;
                far *= to * to;
            }
            loading = larger(loading, far);
        } else if constexpr (B == 2) {
            loading = larger(loading, flow.to.p * flow.to.p);
        }
        if (const LaneMask over = exceeds(loading, splat<T>(alarm_squared[k]))) [[unlikely]]
            alarms.push_back({k, over});
    }
}

template <class T>
void State<T>::add_changing_shunts_and_loads() {
    for (int d = 0; 2 * d < length(load_); ++d) {
        const int row = 2 * grid.dependent_loads[d].node;
        const Power<T> share = dependent_share(grid.dependent_loads[d], x[row + 1]);
        residual_[row] += load_[2 * d] * share.p;
        residual_[row + 1] += load_[2 * d + 1] * share.q;
    }
    for (int i = 0; intact_ && i < lanes<T>; ++i) {
        const Topology& topology = conditions.topologies[i];
        if (!topology.contingency() || topology.contingency()->shunts.empty()) continue;
        for (int node : topology.touched) {
            const double voltage = block_ == 2 ? lane(x[2 * node + 1], i) : 1;
            const std::complex<double> taken =
                std::conj(topology.shunt_change(node)) * (model == Model::ac ? voltage * voltage : voltage);
            lane(residual_[node * block_], i) += taken.real();
            if (block_ == 2) lane(residual_[2 * node + 1], i) += taken.imag();
        }
    }
}

// A droop converter's own balance is taken - gain * Vdc = injection.
template <class T>
void State<T>::add_converters() {
    for (int index = 0; index < length(grid.converters); ++index) {
        const Converter& converter = grid.converters[index];
        LaneMask live = 0;
        for (int i = 0; i < lanes<T>; ++i) live |= conditions.topologies[i].converter_is_live(index) * bit(i);
        const T taken = select(live, station_at(converter, x).taken_from_dc(), T{});
        for (int i : {0, 1}) residual_[2 * converter.ac_node + i] -= select(live, x[2 * converter.node + i], T{});
        residual_[2 * converter.dc_node] += taken;
        residual_[2 * converter.node] += taken - converter.droop_gain * x[2 * converter.dc_node + 1];
    }
}

template <class T>
void State<T>::keep_surpluses() {
    for (int row : special_rows_) surplus_[row] = residual_[row];
    for (const Topology& topology : conditions.topologies)
        for (int node : topology.touched)
            for (int row = node * block_; row < (node + 1) * block_; ++row) surplus_[row] = residual_[row];
}

// Turns the balances into the residuals of the equations that each lane's rows really state.
template <class T>
void State<T>::state_equations() {
    for (int s = 0; s < length(special_rows_); ++s) {
        const int stated = special_equations_[s];
        residual_[special_rows_[s]] = is_pin(stated) ? x[pin(stated)] - setpoint_[pin(stated)] : surplus_[stated];
    }
    for (int i = 0; i < lanes<T>; ++i) {
        const Topology& topology = conditions.topologies[i];
        for (int node : topology.touched)
            for (int row = node * block_; row < (node + 1) * block_; ++row) {
                const int stated = topology.equation(row, block_);
                lane(residual_[row], i) = is_pin(stated) ? lane(x[pin(stated)], i) - lane(setpoint_[pin(stated)], i)
                                                         : lane(surplus_[stated], i);
            }
    }
    for (int p = 0; block_ == 2 && p < length(conditions.plants); ++p) {
        const PlantLanes<T>& state = conditions.plants[p];
        if (!(state.at_bound() | state.sharing)) continue;
        const Plant& plant = grid.plants[p];
        const int row = 2 * plant.node + 1;
        T output = select(state.at_upper, state.upper, state.lower);
        if (state.sharing)
            output =
                select(state.sharing, plant.offset + plant.share * x[2 * grid.groups[plant.group].node + 1], output);
        residual_[row] = select(state.at_bound() | state.sharing, surplus_[row] - output, residual_[row]);
    }
}

template <class T>
void State<T>::evaluate() {
    with_model(model, [&](auto m) {
        circles_ ? evaluate_balances<m(), m() != Model::dc>() : evaluate_balances<m(), false>();
    });
    add_converters();
    add_changing_shunts_and_loads();
    keep_surpluses();
    state_equations();
    T largest[2] = {}, sum[2] = {};
    const auto add = [&](int part, T value) {
        largest[part] = larger(magnitude(value), largest[part]);
        sum[part] += value;
    };
    for (size_t row = 0; row + 1 < residual_.size(); row += 2)
        each<2>([&](int part) { add(part, residual_[row + part]); });
    add(0, residual_.back());
    mismatch = larger(largest[0], largest[1]) + 0.0 * (sum[0] + sum[1]);  // a maximum alone would drop a NaN
}

template void State<double>::add_changing_shunts_and_loads();
template void State<Pack>::add_changing_shunts_and_loads();
template void State<double>::add_converters();
template void State<Pack>::add_converters();
template void State<double>::keep_surpluses();
template void State<Pack>::keep_surpluses();
template void State<double>::state_equations();
template void State<Pack>::state_equations();
template void State<double>::evaluate();
template void State<Pack>::evaluate();

}  // namespace atcfast
