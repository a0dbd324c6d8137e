#include "opf/contingency_analysis.hpp"

namespace atcfast {

ContingencyAnalysis::ContingencyAnalysis(const Study& study, Flows<double>& intact)
    : study_(study), intact_(intact), many_(intact.prepared), one_(intact.prepared), dc_outages_(study) {}

void ContingencyAnalysis::begin(const Scenario& scenario) {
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
LaneMask ContingencyAnalysis::solve_lanes(Flows<T>& flows, Model model, const MonitoredSet& monitored,
                                          const int* outages, int count) {
    for (int i = 0; i < count; ++i) flows.conditions.set_topology(i, *scenario_, study_.contingencies[outages[i]]);
    LaneMask solved = first_lanes(count);
    const auto solve_model = [&](Model which) {
        State<T>& state = flows.state_of(which);
        solved = state.solve_anew(state.start_from(intact_.state_of(which), solved));
    };
    if (model == Model::linear) {
        flows.dc_state.monitor(nullptr, false);
        solve_model(Model::dc);
    }
    monitored.attach(flows.state_of(model));
    solve_model(model);
    return solved;
}

State<double>* ContingencyAnalysis::solve(const BaseCaseCache& base_case, const MonitoredSet& monitored, int outage) {
    return solve_lanes(one_, base_case.model, monitored, &outage, 1) ? &one_.state_of(base_case.model) : nullptr;
}

void ContingencyAnalysis::report(const BaseCaseCache& base_case, int outage, std::vector<Reading>& readings,
                                 const Visit& visit) const {
    for (Reading& reading : readings) reading.id.outage = outage;
    std::erase_if(readings, [&](const Reading& reading) { return base_case.ignores(reading.id); });
    if (!readings.empty()) visit(outage, readings);
    readings.clear();
}

void ContingencyAnalysis::split_by_method(const BaseCaseCache& base_case, const std::vector<int>& outages) {
    general_.clear();
    single_.clear();
    for (int outage : outages)
        if (!base_case.outage_is_dropped[outage])
            (base_case.model == Model::dc && study_.contingencies[outage].size() == 1 ? single_ : general_)
                .push_back(outage);
}

std::vector<int> ContingencyAnalysis::analyse(const BaseCaseCache& base_case, const MonitoredSet& monitored,
                                              const std::vector<int>& outages, Interrupt& interrupt,
                                              const Visit& visit) {
    split_by_method(base_case, outages);
    const auto report_one = [&](int outage, std::vector<Reading>& readings) {
        report(base_case, outage, readings, visit);
    };
    if (!single_.empty())
        dc_outages_.analyse(intact_.state_of(Model::dc).view(0), monitored, base_case.screen, single_, interrupt,
                            report_one, general_);

    std::vector<int> unsolved;
    for (int first = 0; first < length(general_); first += kLanes) {
        interrupt.check();
        const int count = std::min(kLanes, length(general_) - first);
        const LaneMask solved = solve_lanes(many_, base_case.model, monitored, &general_[first], count);
        monitored.scan(many_.state_of(base_case.model), solved, found_.data());
        for (int i = 0; i < count; ++i) {
            const int outage = general_[first + i];
            if (!(solved & bit(i))) {
                if (const State<double>* state = solve(base_case, monitored, outage))
                    monitored.scan(*state, 1, &found_[i]);
                else unsolved.push_back(outage);
            }
            report(base_case, outage, found_[i], visit);
        }
    }
    return unsolved;
}

OutageScreen ContingencyAnalysis::make_screen(const BaseCaseCache& base_case, Interrupt& interrupt) {
    split_by_method(base_case, applicable);
    return dc_outages_.make_screen(intact_.state_of(Model::dc).view(0), base_case.after_outage, single_, interrupt);
}

}  // namespace atcfast
