#include "opf/ac_search.hpp"

#include <random>

#include "opf/ac_climb.hpp"

namespace atcfast {
namespace {

constexpr int kLeaps = 6, kLeapsIfRugged = 32;
constexpr double kMostWork = 1.5e10;  // in multiplications: some seconds
constexpr double kUnitTilt = 0.3, kSetpointTilt = 10;
constexpr double kShortestLeap = 1e-2, kWorthALeap = 2e-5;

}  // namespace

// False when the tilted objective leads nowhere new.
bool Search::propose_leap(const std::vector<Pack>& tilt) {
    damping.centre = best_.moves;
    damping.hold = 0;
    curvature_.write(has_setpoints() ? kLeapDamping : 0, damping);
    damping.tilt = tilt;
    return optimise() && opf_.proposed_step() > kShortestLeap;
}

// Moves to the proposal, however poor, and climbs from there. Stays only if that ends higher, and returns
// by what share of the objective it does, or NaN if it got nowhere.
double Search::leap() {
    const Waypoint home = best_;
    const int tracked_at_home = length(opf_.tracked), outages_at_home = length(transfers_.outages_in_use);
    const std::vector<Cut> cuts_at_home = opf_.cuts;
    const auto settle_and_climb = [&] {
        if (!restore(false) || !relinearise(false)) return kNaN;
        best_ = here();
        damping.tilt.clear();
        return climb(false) ? (best_.objective - home.objective) / larger(magnitude(home.objective), 0.5) : kNaN;
    };
    surveying_ = false;
    double gain = settle_and_climb();
    surveying_ = true;
    if (gain > kWorthALeap && transfers_.security) {
        opf_.proposal = best_.moves;
        gain = settle_and_climb();
    }
    damping.tilt.clear();
    if (at_optimum_ && !std::isnan(gain) && !met_collapse) at_optimum_(damping);
    if (gain > kWorthALeap) {
        drop_collapse_limits();
        met_collapse = false;
        return gain;
    }
    best_ = home;
    return_to(best_);
    opf_.forget([&](const TrackedLimit& entry, double) { return &entry - opf_.tracked.data() >= tracked_at_home; });
    opf_.cuts = cuts_at_home;
    transfers_.outages_in_use.resize(outages_at_home);
    met_collapse = false;
    relinearise(false);
    return gain;
}

// Losses count towards the transfer and grow with the square of a move, so a quite different dispatch may do better
// although every small change does worse. Each leap tilts a few units, drawn by lot, towards the far end of their
// range. Exploring ends soon if all leaps lead back to the same optimum.
bool Search::explore() {
    const Controls& controls = opf_.controls;
    const Study& study = transfers_.study;
    std::vector<int> units, setpoints;
    for (int j = 0; j < controls.count; ++j)
        if (scalars(controls.room.data())[j] > 0)
            (study.movers[study.control_starts[j]].kind <= Mover::Kind::sink_load ? units : setpoints).push_back(j);
    if (length(units) <= 2) units.clear();  // two sides that each move as one leave no choice
    if (units.empty() && setpoints.empty()) return false;

    drop_collapse_limits();
    met_collapse = false;
    Damping at_best = damping;
    std::mt19937 lots(1);
    std::vector<Pack> tilt(controls.packs);
    most_work_ = kMostWork;
    transfers_.qp.work = flow_work_ = 0;
    bool improved = false, rugged = false;
    for (int barren = 0; barren < (rugged || !setpoints.empty() ? kLeapsIfRugged : kLeaps) && !is_out_of_work();
         ++barren) {
        std::ranges::fill(tilt, Pack{});
        const auto tilt_some = [&](const std::vector<int>& among, int one_in, double strength) {
            for (int n = 0; !among.empty() && n <= length(among) / one_in; ++n) {
                const int j = among[lots() % among.size()];
                const double middle = (scalars(controls.lower.data())[j] + scalars(controls.upper.data())[j]) / 2;
                scalars(tilt.data())[j] = scalars(best_.moves.data())[j] < middle ? strength : -strength;
            }
        };
        tilt_some(units, barren % 2 ? 8 : 20, kUnitTilt);
        tilt_some(setpoints, std::array{1, 3, 10}[barren % 3], kSetpointTilt);
        if (!propose_leap(tilt)) continue;
        const double gain = leap();
        rugged |= magnitude(gain) > kWorthALeap;
        if (!(gain > kWorthALeap)) continue;
        improved = true;
        barren = -1;
        at_best = damping;
    }
    damping = at_best;
    optimise();  // for the best point's multipliers
    return improved;
}

bool search_ac_atc(Transfers<double>& transfers, const Stage& stage, bool explore, const AtOptimum& at_optimum) {
    if (!transfers.check_zero_transfer(stage, 1)) return false;
    transfers.begin(stage, 1, nullptr);
    Search search(transfers, stage, at_optimum);
    if (!search.start() || !search.climb(true)) {
        transfers.give_up(1, Status::failed);
        return false;
    }
    Outcome& outcome = transfers.outcomes[0];
    const auto finish = [&] {
        transfers.finish(stage, 0);
        if (outcome.cause == Cause::none && search.met_collapse) outcome.cause = Cause::collapse;
    };
    finish();
    const bool is_highest = outcome.cause == Cause::source && !transfers.study.maximise_interface;
    if (outcome.cause == Cause::collapse) return false;
    if (at_optimum) at_optimum(search.damping);
    if (is_highest || !(explore || outcome.cause == Cause::sink)) return false;
    const bool improved = search.explore();
    finish();
    return improved;
}

}  // namespace atcfast
