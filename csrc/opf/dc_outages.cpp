#include "opf/dc_outages.hpp"

#include <algorithm>

namespace atcfast {
namespace {

constexpr double kScreenedShare = 0.1, kLeastLodfDenominator = 1e-7;
constexpr int kMostPairs = 256;  // per outage, so that the screen grows no faster than the grid

Reading overload(const MonitoredSet& monitored, int branch, double flow) {
    return {{LimitId::Kind::branch_end, 2 * branch}, flow, std::copysign(monitored.ratings[branch], flow)};
}

}  // namespace

void DcOutages::read_flows(const View& view, const MonitoredSet& monitored) {
    const Grid& grid = view.grid;
    flows_.resize(grid.branch_count());
    monitored_.clear();
    for (int k = 0; k < grid.branch_count(); ++k) {
        flows_[k] = branch_flow<Model::dc>(grid, k, view.at).from.p;
        if (monitored.alarm_squared[k] < kInfinity && !view.topology.opened.contains(k))
            monitored_.push_back({k, grid.links[k].from, grid.links[k].to, flows_[k], grid.dc[k].susceptance,
                                  monitored.alarm_squared[k]});
    }
}

template <class Use>
void DcOutages::solve_across(const View& view, const std::vector<int>& branches, Interrupt& interrupt, Use&& use) {
    const Grid& grid = view.grid;
    const Factor& factor = view.linearisation.factor();
    work_.fit(factor);
    Pack* angles = work_.x.data();
    for (int first = 0; first < length(branches); first += kLanes) {
        interrupt.check();
        const int count = std::min(kLanes, length(branches) - first);
        work_.path.clear();
        for (int i = 0; i < count; ++i) {
            const Link& link = grid.links[branches[first + i]];
            for (const auto& [node, sign] : {std::pair{link.from, 1}, std::pair{link.to, -1}}) {
                if (!is_pin(view.topology.equation(node, 1))) lane(angles[node], i) += sign;
                grid.pattern.add_path(node, work_.seen, work_.path);
            }
        }
        work_.sort_path(work_.path);
        factor.forward(Side::plain, angles, work_.path);
        for (int i = 0; i < count; ++i) view.correction.apply(Side::plain, &lane(angles[0], i), kLanes);
        factor.backward(Side::plain, angles);
        use(first, count, angles);
        std::fill_n(angles, factor.size(), Pack{});
    }
}

template <class Use>
void DcOutages::solve_outages(const View& view, const std::vector<int>& outages, Interrupt& interrupt, Use&& use) {
    branches_.clear();
    for (int outage : outages) branches_.push_back(branch_of(outage));
    solve_across(view, branches_, interrupt, [&](int first, int count, const Pack* angles) {
        Pack denominator{};
        for (int i = 0; i < count; ++i) {
            const int k = branches_[first + i];
            const Link& link = view.grid.links[k];
            lane(denominator, i) = 1 - view.grid.dc[k].susceptance * (angles[link.from][i] - angles[link.to][i]);
        }
        use(first, count, angles, denominator);
    });
}

OutageScreen DcOutages::make_screen(const View& view, const MonitoredSet& monitored, const std::vector<int>& outages,
                                    Interrupt& interrupt) {
    OutageScreen screen{std::vector<OutageScreen::Outage>(study_.contingencies.size())};
    read_flows(view, monitored);
    solve_outages(view, outages, interrupt, [&](int first, int count, const Pack* angles, Pack denominator) {
        LaneMask usable = exceeds(magnitude(denominator), splat<Pack>(kLeastLodfDenominator));
        Pack most_flow{};
        for (int i = 0; i < count; ++i) {
            const int k = branches_[first + i];
            const double rating = study_.ratings[k], present = magnitude(flows_[k]);
            lane(most_flow, i) = larger(rating < kInfinity ? 1.01 * rating : 3 * present + 3, 1.5 * present);
        }
        const Pack per_flow = 1.0 / denominator, reach = magnitude(most_flow * per_flow) / kScreenedShare;
        for (const MonitoredBranch& entry : monitored_) {
            const Pack share = entry.susceptance * (angles[entry.from] - angles[entry.to]), change = reach * share;
            for_lanes(exceeds(change * change, splat<Pack>(entry.alarm_squared)) & usable, [&](int i) {
                auto& pairs = screen.outages[outages[first + i]].pairs;
                if (entry.branch != branches_[first + i]) pairs.push_back({entry.branch, share[i] * per_flow[i]});
                if (length(pairs) <= kMostPairs) return;
                pairs = std::vector<Entry>();
                usable &= ~bit(i);
            });
        }
        for_lanes(usable, [&](int i) {
            screen.outages[outages[first + i]].lodf_denominator = denominator[i];
            screen.outages[outages[first + i]].most_flow = most_flow[i];
        });
    });
    return screen;
}

void DcOutages::analyse_screened(const View& view, const MonitoredSet& monitored, const OutageScreen& screen,
                                 Interrupt& interrupt, const Report& report) {
    const Grid& grid = view.grid;
    std::vector<Reading>& found = found_[0];
    for (int outage : screened_) {
        for (const auto& [branch, factor] : screen.outages[outage].pairs) {
            const double flow = flows_[branch] + factor * flows_[branch_of(outage)];
            if (flow * flow > monitored.alarm_squared[branch] && !is_near_[branch])
                found.push_back(overload(monitored, branch, flow));
        }
        if (!found.empty()) report(outage, found);
    }
    solve_across(view, near_, interrupt, [&](int first, int count, const Pack* angles) {
        const auto of_near = [&](auto&& value_of) {
            return gather<Pack>([&](int i) { return value_of(near_[first + std::min(i, count - 1)]); });
        };
        const Pack before = of_near([&](int l) { return flows_[l]; });
        const Pack susceptance = of_near([&](int l) { return grid.dc[l].susceptance; });
        const Pack alarm_squared = of_near([&](int l) { return monitored.alarm_squared[l]; });
        for (int outage : screened_) {
            const int k = branch_of(outage);
            const Pack shares = susceptance * (angles[grid.links[k].from] - angles[grid.links[k].to]);
            const Pack flow = before + shares * (flows_[k] / screen.outages[outage].lodf_denominator);
            for_lanes(exceeds(flow * flow, alarm_squared) & first_lanes(count), [&](int i) {
                if (near_[first + i] != k) found.push_back(overload(monitored, near_[first + i], flow[i]));
            });
            if (!found.empty()) report(outage, found);
        }
    });
}

void DcOutages::analyse(const View& view, const MonitoredSet& monitored, const OutageScreen& screen,
                        const std::vector<int>& outages, Interrupt& interrupt, const Report& report,
                        std::vector<int>& left) {
    read_flows(view, monitored);
    near_.clear();
    is_near_.assign(flows_.size(), false);
    for (const MonitoredBranch& entry : monitored_) {
        const double reach = magnitude(entry.flow) + 1.001 * kScreenedShare * monitored.ratings[entry.branch] + 1e-7;
        if (reach * reach <= entry.alarm_squared) continue;
        near_.push_back(entry.branch);
        is_near_[entry.branch] = true;
    }
    const bool screen_helps = !screen.outages.empty() && view.topology.opened.empty() && near_.size() < outages.size();
    screened_.clear();
    unscreened_.clear();
    for (int outage : outages) {
        const bool covered = screen_helps && magnitude(flows_[branch_of(outage)]) <= screen.outages[outage].most_flow;
        (covered ? screened_ : unscreened_).push_back(outage);
    }
    if (!screened_.empty()) analyse_screened(view, monitored, screen, interrupt, report);

    solve_outages(view, unscreened_, interrupt, [&](int first, int count, const Pack* angles, Pack denominator) {
        const LaneMask usable = exceeds(magnitude(denominator), splat<Pack>(kLeastLodfDenominator));
        const Pack injected =
            gather<Pack>([&](int i) { return i < count ? flows_[branches_[first + i]] : 0; }) / denominator;
        for (const MonitoredBranch& entry : monitored_) {
            const Pack flow = entry.flow + entry.susceptance * injected * (angles[entry.from] - angles[entry.to]);
            for_lanes(exceeds(flow * flow, splat<Pack>(entry.alarm_squared)) & usable, [&](int i) {
                if (entry.branch != branches_[first + i])
                    found_[i].push_back(overload(monitored, entry.branch, flow[i]));
            });
        }
        for (int i = 0; i < count; ++i) {
            if (!(usable & bit(i))) left.push_back(unscreened_[first + i]);
            if (!found_[i].empty()) report(unscreened_[first + i], found_[i]);
        }
    });
}

}  // namespace atcfast
