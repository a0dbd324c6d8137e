#include "network/jacobian.hpp"

#include <stdexcept>

namespace atcfast {
namespace {

// A control group's row has no entry of its own, and an outage can leave none after elimination either. This one is
// too small to slow Newton's method, and is not in the equations.
constexpr double kGroupPivot = 2e-7;

}  // namespace

void Slopes::branch_end(int end, Power<double> weight) const {
    const int branch = end / 2;
    if (topology.opened.contains(branch)) return;
    const bool at_to_end = end & 1;
    const Link& link = grid.links[branch];
    const int near = at_to_end ? link.to : link.from, far = at_to_end ? link.from : link.to;
    if (model == Model::dc) {
        const double slope = weight.p * grid.dc[branch].susceptance;
        out.push_back({near, slope});
        out.push_back({far, -slope});
        return;
    }
    EndSlopes<double> slopes;
    if (model == Model::ac) {
        const auto terms = exact_terms(grid, branch, at);
        slopes = scaled_exact_slopes(at_to_end ? terms.to : terms.from, weight);
        slopes.near_voltage /= at.x[2 * near + 1];
        slopes.far_voltage /= at.x[2 * far + 1];
    } else {
        slopes = linear_slopes(grid.linear[branch], at_to_end, weight);
    }
    out.push_back({2 * near, slopes.angle});
    out.push_back({2 * near + 1, slopes.near_voltage});
    out.push_back({2 * far, -slopes.angle});
    out.push_back({2 * far + 1, slopes.far_voltage});
}

void Slopes::station(const Converter& converter, const Dual& quantity, double weight) const {
    const auto variables = station_variables(converter);
    for (int i = 0; i < 4; ++i) out.push_back({variables[i], weight * quantity.slope[i]});
}

void Slopes::converter_terms(int row, double weight) const {
    const int node = row / 2, reactive = row & 1;
    for (int index : grid.converters_at[node]) {
        if (!topology.converter_is_live(index)) continue;
        const Converter& converter = grid.converters[index];
        if (node == converter.ac_node) {
            out.push_back({2 * converter.node + reactive, -weight});
        } else if (!reactive) {
            station(converter, station_slopes(converter, at.x).taken_from_dc(), weight);
            if (node == converter.node) out.push_back({2 * converter.dc_node + 1, -weight * converter.droop_gain});
        }
    }
}

void Slopes::balance(int row, double weight) const {
    if (model == Model::dc) {
        for (int end : grid.ends_at[row]) branch_end(end, {weight, 0});
        return;
    }
    const int node = row / 2;
    const bool reactive = row & 1;
    for (int end : grid.ends_at[node]) branch_end(end, reactive ? Power<double>{0, weight} : Power<double>{weight, 0});
    balance_without_branches(row, weight);
}

void Slopes::balance_without_branches(int row, double weight) const {
    const int node = row / 2;
    const bool reactive = row & 1;
    const double level_slope = model == Model::ac ? 2 * at.x[2 * node + 1] : 1;
    const Power<double> shunt = shunt_flow<Model::linear>(grid.nodes[node], level_slope);
    const std::complex<double> change = level_slope * topology.shunt_change(node);
    double slope = reactive ? shunt.q - change.imag() : shunt.p + change.real();
    if (const int d = grid.dependent_load_at[node]; d >= 0 && model == Model::ac) {
        const Power<double> share = dependent_slope(grid.dependent_loads[d], at.x[2 * node + 1]);
        slope += at.load[2 * d + reactive] * (reactive ? share.q : share.p);
    }
    out.push_back({2 * node + 1, weight * slope});
    converter_terms(row, weight);
}

void Slopes::equation(int row, bool with_own_branches) const {
    const int stated = topology.equation(row, block_of(model));
    if (is_pin(stated)) out.push_back({pin(stated), 1});
    else if (stated == row && !with_own_branches) balance_without_branches(row, 1);
    else balance(stated, 1);
    if (model == Model::dc || grid.groups.empty() || !(row & 1)) return;
    if (grid.nodes[row / 2].type == NodeType::control && stated != pin(row) && model == Model::ac)
        out.push_back({row, kGroupPivot});
    if (const int p = grid.plant_at[row / 2]; p >= 0 && topology.plant_is_sharing(p))
        out.push_back({2 * grid.groups[grid.plants[p].group].node + 1, -grid.plants[p].share});
}

Linearisation::Linearisation(const Grid& grid, Model model)
    : grid_(&grid), model_(model), topology_(grid), x_(grid.node_count() * block_of(model)) {}

int Linearisation::factorise(const Topology& topology, const std::vector<double>& x, const std::vector<double>& phasor,
                             const std::vector<double>& load) {
    if (!topology.unchanged() || !topology_.unchanged() || grid_->pv_to_pq) topology_ = topology;
    x_ = x;
    phasor_ = phasor;
    load_ = load;
    factor_.clear(grid_->pattern, block_of(model_));
    const Slopes slopes{*grid_, model_, topology_, point(), entries_};
    for (int row = 0; row < factor_.size(); ++row) {
        entries_.clear();
        slopes.equation(row, model_ != Model::ac);
        for (const Entry& entry : entries_)
            if (!factor_.add(row, entry.index, entry.value))
                throw std::logic_error("the Jacobian has left its pattern");
    }
    if (model_ == Model::ac) add_exact_branches();
    return factor_.factorise();
}

// To the rows that state their own balance. A block at a time is several times quicker than row by row.
void Linearisation::add_exact_branches() {
    const Voltages<const double*> at{x_.data(), phasor_.data(), nullptr, nullptr};
    for (int k = 0; k < grid_->branch_count(); ++k) {
        if (topology_.opened.contains(k)) continue;
        const auto add_end = [&](const EndTerms<double>& end, int near, int far) {
            double *own = factor_.block_at(near, near, 0),
                   *other = factor_.block_at(near, far, grid_->link_positions[k]);
            const double per_near = 1 / x_[2 * near + 1], per_far = 1 / x_[2 * far + 1];
            each<2>([&](int i) {
                if (topology_.equations()[2 * near + i] != 2 * near + i) return;
                const EndSlopes<double> slopes = scaled_exact_slopes(end, Power<double>{1.0 - i, 1.0 * i});
                own[2 * i] += slopes.angle;
                own[2 * i + 1] += slopes.near_voltage * per_near;
                other[2 * i] -= slopes.angle;
                other[2 * i + 1] += slopes.far_voltage * per_far;
            });
        };
        const BranchTerms<double> terms = exact_terms(*grid_, k, at);
        const auto [from, to] = grid_->links[k];
        add_end(terms.from, from, to);
        add_end(terms.to, to, from);
    }
}

// The two rows are summed apart, so that entries which did not change cancel exactly.
void Linearisation::collect_change(const Topology& topology, int row, CorrectionWork& work) const {
    work.entries.clear();
    Slopes{*grid_, model_, topology_, point(), work.entries}.equation(row);
    const int old_entries = length(work.entries);
    Slopes{*grid_, model_, topology, point(), work.entries}.equation(row);
    for (int e = 0; e < length(work.entries); ++e)
        (e < old_entries ? work.before : work.after)[work.entries[e].index] += work.entries[e].value;

    RowChanges& changes = work.changes;
    for (const Entry& entry : work.entries) {
        const double change = std::exchange(work.after[entry.index], 0) - std::exchange(work.before[entry.index], 0);
        if (change != 0) changes.entries.push_back({entry.index, change});
    }
    if (length(changes.entries) == changes.start.back()) return;
    changes.rows.push_back(row);
    changes.start.push_back(length(changes.entries));
}

bool Linearisation::adapt(const Topology& topology, Correction& correction, CorrectionWork& work) const {
    const bool bounds_differ = model_ == Model::ac && grid_->pv_to_pq && topology.bounds() != topology_.bounds();
    if (topology.touched.empty() && topology_.touched.empty() && !bounds_differ) {
        correction.clear();
        return true;
    }
    if (length(work.before) < factor_.size()) {
        work.before.resize(factor_.size());
        work.after.resize(factor_.size());
    }
    work.changes.clear();
    const int block = factor_.block();
    const auto collect = [&](int node) {
        for (int i = 0; i < block; ++i) collect_change(topology, node * block + i, work);
    };
    for (int node : topology.touched) collect(node);
    for (int node : topology_.touched)
        if (!topology.touched.contains(node)) collect(node);
    for (int p = 0; bounds_differ && p < length(grid_->plants); ++p) {
        if ((topology.bounds()[p] == Bound::none) == (topology_.bounds()[p] == Bound::none)) continue;
        const int node = grid_->plants[p].node;
        if (!topology.touched.contains(node) && !topology_.touched.contains(node))
            collect_change(topology, 2 * node + 1, work);
    }
    return correction.update(factor_, work.changes, work.sparse);
}

}  // namespace atcfast
