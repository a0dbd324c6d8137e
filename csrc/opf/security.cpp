#include "opf/security.hpp"

namespace atcfast {

Security::Security(const Study& study, Flows<double>& intact)
    : study_(study), intact_(intact), many_(intact.prepared), one_(intact.prepared) {}

void Security::begin(const Scenario& scenario) {
    scenario_ = &scenario;
    const Topology& before = intact_.conditions.topologies[0];
    const auto in_service = [&](int branch) { return !before.opened.contains(branch); };
    const Grid& grid = intact_.state.grid;
    applicable.clear();
    splitting.clear();
    for (int outage = 0; outage < study_.contingencies.size(); ++outage) {
        const auto branches = study_.contingencies[outage];
        if (std::ranges::none_of(branches, in_service)) continue;
        bool splits;
        if (before.opened.empty() && branches.size() == 1) {
            splits = grid.cycle_labels[branches[0]] == 0;
        } else {
            one_.conditions.set_topology(0, scenario, branches);
            const IndexSet& cut_off = one_.conditions.topologies[0].cut_off;
            splits = std::ranges::any_of(branches, [&](int k) {
                return in_service(k) && (cut_off.contains(grid.links[k].from) || cut_off.contains(grid.links[k].to));
            });
        }
        (splits ? splitting : applicable).push_back(outage);
    }
}

template <class T>
LaneMask Security::solve_lanes(Flows<T>& flows, Model model, const Watch& watch, const int* outages, int count) {
    for (int i = 0; i < count; ++i) flows.conditions.set_topology(i, *scenario_, study_.contingencies[outages[i]]);
    LaneMask solved = first_lanes(count);
    const auto solve_model = [&](Model which) {
        State<T>& state = flows.state_of(which);
        solved = state.start_from(intact_.state_of(which), solved);
        if (which == Model::linear) state.estimate_losses_from(flows.dc_state);
        state.evaluate();
        solved = state.solve(solved);
    };
    if (model == Model::linear) {
        flows.dc_state.watch(nullptr, false);
        solve_model(Model::dc);
    }
    watch.attach(flows.state_of(model));
    solve_model(model);
    return solved;
}

State<double>* Security::solve(const Stage& stage, const Watch& watch, int outage) {
    return solve_lanes(one_, stage.model, watch, &outage, 1) ? &one_.state_of(stage.model) : nullptr;
}

void Security::report(const Stage& stage, int outage, std::vector<Reading>& readings, const Visit& visit) const {
    for (Reading& reading : readings) reading.id.outage = outage;
    std::erase_if(readings, [&](const Reading& reading) { return stage.ignores(reading.id); });
    if (!readings.empty()) visit(outage, readings);
    readings.clear();
}

std::vector<int> Security::survey(const Stage& stage, const Watch& watch, const std::vector<int>& outages,
                                  Interrupt& interrupt, const Visit& visit) {
    general_.clear();
    single_.clear();
    for (int outage : outages)
        if (!stage.outage_is_dropped[outage])
            (stage.model == Model::dc && study_.contingencies[outage].size() == 1 ? single_ : general_)
                .push_back(outage);
    if (!single_.empty()) survey_dc(stage, watch, single_, interrupt, visit);

    std::vector<int> unsolved;
    for (int first = 0; first < length(general_); first += kLanes) {
        interrupt.check();
        const int count = std::min(kLanes, length(general_) - first);
        const LaneMask solved = solve_lanes(many_, stage.model, watch, &general_[first], count);
        watch.scan(many_.state_of(stage.model), solved, found_.data());
        for (int i = 0; i < count; ++i) {
            const int outage = general_[first + i];
            if (!(solved & bit(i))) {
                if (const State<double>* state = solve(stage, watch, outage)) watch.scan(*state, 1, &found_[i]);
                else unsolved.push_back(outage);
            }
            report(stage, outage, found_[i], visit);
        }
    }
    return unsolved;
}

// Opening one branch of the dc model is the same as injecting, across its ends, just what then flows through it.
// That takes one solve and no second evaluation. The outage factors are used at once and never stored.
void Security::survey_dc(const Stage& stage, const Watch& watch, const std::vector<int>& outages, Interrupt& interrupt,
                         const Visit& visit) {
    const View view = intact_.state_of(Model::dc).view(0);
    const Grid& grid = view.grid;
    const Factor& factor = view.linearisation.factor();
    const auto flow_on = [&](int k) { return branch_flow<Model::dc>(grid, k, view.at).from.p; };
    watched_.clear();
    for (int k = 0; k < grid.branch_count(); ++k)
        if (watch.alarm_squared[k] < kInfinity && !view.topology.opened.contains(k))
            watched_.push_back(
                {k, grid.links[k].from, grid.links[k].to, flow_on(k), grid.dc[k].susceptance, watch.alarm_squared[k]});
    work_.fit(factor);
    Pack* angles = work_.x.data();

    for (int first = 0; first < length(outages); first += kLanes) {
        interrupt.check();
        const int count = std::min(kLanes, length(outages) - first);
        int opened[kLanes];
        work_.path.clear();
        for (int i = 0; i < count; ++i) {
            opened[i] = study_.contingencies[outages[first + i]][0];
            const Link& link = grid.links[opened[i]];
            for (const auto& [node, sign] : {std::pair{link.from, 1}, std::pair{link.to, -1}}) {
                if (!is_pin(view.topology.equation(node, 1))) lane(angles[node], i) += sign;
                grid.pattern.add_path(node, work_.seen, work_.path);
            }
        }
        work_.sort_path(work_.path);
        factor.forward(Side::plain, angles, work_.path);
        for (int i = 0; i < count; ++i) view.correction.apply(Side::plain, &lane(angles[0], i), kLanes);
        factor.backward(Side::plain, angles);

        Pack injected{};
        LaneMask usable = 0;
        for (int i = 0; i < count; ++i) {
            const Link& link = grid.links[opened[i]];
            const double bypass = 1 - grid.dc[opened[i]].susceptance * (angles[link.from][i] - angles[link.to][i]);
            lane(injected, i) = flow_on(opened[i]) / bypass;
            if (magnitude(bypass) > 1e-7) usable |= bit(i);
            else general_.push_back(outages[first + i]);  // too much has cancelled
        }
        for (const WatchedFlow& entry : watched_) {
            const Pack flow = entry.flow + entry.susceptance * injected * (angles[entry.from] - angles[entry.to]);
            if (const LaneMask over = exceeds(flow * flow, splat<Pack>(entry.alarm_squared)) & usable) [[unlikely]]
                for_lanes(over, [&](int i) {
                    if (entry.branch == opened[i]) return;
                    const double bound = std::copysign(watch.ratings[entry.branch], flow[i]);
                    found_[i].push_back({{LimitId::Kind::branch_end, 2 * entry.branch}, flow[i], bound});
                });
        }
        std::fill_n(angles, factor.size(), Pack{});
        for (int i = 0; i < count; ++i) report(stage, outages[first + i], found_[i], visit);
    }
}

}  // namespace atcfast
