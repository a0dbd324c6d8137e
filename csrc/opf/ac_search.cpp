#include "opf/ac_search.hpp"

#include <random>

#include "opf/curvature.hpp"

namespace atcfast {
namespace {

constexpr int kClimbingSteps = 400, kRestoringRounds = 40, kBisections = 30, kPatience = 8;
constexpr double kFeasible = 1e-6, kUnsettled = 1e-5;
constexpr double kNoGain = 1e-6, kSlowGain = 2e-5;  // relative: of one step, and of the last kPatience
// The share of the way to collapse that is left unused: at first, and in the end. Losses rise ever more steeply
// there, so the transfer falls short by about the square root of that, times a tenth.
constexpr double kWideGap = 1e-4, kNarrowGap = 1e-6;
// Voltage set points have little to gain and much room, so an undamped step would break limits by the hundred.
constexpr double kFirstDamping = 0.1, kLeapDamping = 0.01;
constexpr double kLeastDamping = 1e-4, kHopelessDamping = 1e6;

constexpr int kLeaps = 6, kLeapsIfRugged = 32;
constexpr double kWorkPerLink = 1500, kMostWork = 1.5e10;  // in multiplications: some seconds
constexpr double kUnitTilt = 0.3, kSetpointTilt = 10;
constexpr double kShortestLeap = 1e-2, kWorthALeap = 2e-5;

class Search {
public:
    Search(Transfers<double>& transfers, const Stage& stage, const AtOptimum& at_optimum)
        : transfers_(transfers),
          stage_(stage),
          at_optimum_(at_optimum),
          state_(transfers.flows.state),
          opf_(transfers.opfs[0]),
          curvature_(opf_.controls, transfers.study, state_.grid) {}

    bool start();
    // Ends at a local optimum.
    bool climb(bool from_afar);
    // Returns whether it found a better one.
    bool explore();

    Damping damping;
    bool met_collapse = false;

private:
    struct Waypoint {
        std::vector<Pack> moves;
        std::vector<double> x;
        double objective;
    };

    Waypoint here() const { return {opf_.controls.moves, state_.x, opf_.objective()}; }
    void return_to(const Waypoint& point);
    bool go(const std::vector<Pack>& target);
    bool relinearise(bool learn);
    bool optimise();
    bool restore(bool far);
    bool back_off();
    void add_collapse_limit(int outage);
    bool drop_collapse_limits();
    bool has_setpoints() const { return std::ranges::any_of(transfers_.study.movers, &Mover::is_setpoint); }
    bool is_out_of_work() const { return transfers_.qp.work + flow_work_ > most_work_; }
    bool propose_leap(const std::vector<Pack>& tilt);
    double leap();
    std::vector<Pack> lagrangian_slopes() const;

    Transfers<double>& transfers_;
    const Stage& stage_;
    const AtOptimum& at_optimum_;
    State<double>& state_;
    ReducedOpf& opf_;
    Curvature curvature_;
    Waypoint best_;
    std::vector<Pack> linearised_at_;
    bool negative_determinant_ = false, grown_ = false, surveying_ = true;
    int collapse_limits_ = 0;
    double gap_ = kWideGap, flow_work_ = 0, most_work_ = kInfinity;
};

void Search::return_to(const Waypoint& point) {
    opf_.move_to(point.moves, state_, 0);
    state_.x = point.x;
    state_.evaluate();
    if (state_.linearisation().factor().determinant_is_negative() != negative_determinant_ || met_collapse)
        state_.refactorise();
}

// The Jacobian's determinant changes sign at the nose, so the other sign means the low-voltage solution.
bool Search::go(const std::vector<Pack>& target) {
    transfers_.interrupt->check();
    flow_work_ += kWorkPerLink * (1.0 + length(transfers_.outages_in_use)) * length(state_.grid.pattern.later);
    transfers_.unsolved_outage = kIntact;
    opf_.move_to(target, state_, 0);
    if (!state_.solve(1) || state_.linearisation().factor().determinant_is_negative() != negative_determinant_) {
        met_collapse = true;
        return false;
    }
    grown_ = transfers_.observe(stage_, 1);
    met_collapse |= transfers_.unsolved_outage != kIntact;
    return transfers_.unsolved_outage == kIntact;
}

std::vector<Pack> Search::lagrangian_slopes() const {
    std::vector<Pack> slopes(opf_.controls.packs);
    opf_.priced_slopes(opf_.cuts, slopes.data());
    add_scaled(slopes.data(), -1, opf_.objective_slopes(), opf_.controls.packs);
    return slopes;
}

bool Search::relinearise(bool learn) {
    const std::vector<Pack> before = learn ? lagrangian_slopes() : std::vector<Pack>{};
    if (!state_.refactorise()) return false;
    opf_.expire_slopes();
    grown_ |= transfers_.observe(stage_, 1);
    if (transfers_.unsolved_outage != kIntact) return false;
    if (learn) curvature_.learn(linearised_at_, opf_.controls.moves, before, lagrangian_slopes());
    linearised_at_ = opf_.controls.moves;
    return true;
}

// With every control at a bound, a breach far below the tolerance can still make the QP infeasible.
bool Search::optimise() {
    if (opf_.optimise(transfers_.qp, &damping) == QpResult::solved) return true;
    return opf_.forgive(kFeasible) && opf_.optimise(transfers_.qp, &damping) == QpResult::solved;
}

// Near the nose, J^-1 is all but a multiple of one column times one row. Two solves bring out that row, which is
// the normal to the edge of solvability.
void Search::add_collapse_limit(int outage) {
    State<double>* state =
        outage == kIntact ? &state_ : transfers_.security->solve(stage_, stage_.after_outage, outage);
    if (!state || !state->refactorise()) return;
    std::vector<double> mode(state->x.size());
    for (size_t i = 0; i < mode.size(); ++i) mode[i] = state->x[i] - best_.x[i];
    for (Side side : {Side::transposed, Side::plain, Side::transposed}) state->solve_linear(side, mode.data(), 1);
    std::vector<double> by_mover(transfers_.study.movers.size());
    transfers_.sensitivities.read_movers(state->view(0), lane_of(mode, 0), by_mover.data());

    const int packs = opf_.controls.packs;
    std::vector<Pack> normal(packs);
    opf_.controls.combine(by_mover.data(), normal.data());
    const double scale = std::copysign(1 / std::sqrt(dot(normal.data(), normal.data(), packs)),
                                       dot(normal.data(), opf_.controls.moves.data(), packs));
    if (!std::isfinite(scale)) return;
    const int position =
        opf_.track({LimitId::Kind::collapse, collapse_limits_++, outage}, stage_.intact, state->view(0));
    for (int p = 0; p < packs; ++p) opf_.slopes(position, 0)[p] = scale * normal[p];
    opf_.tracked[position].has_slopes = true;
    opf_.tracked[position].values[0] = gap_ * dot(opf_.slopes(position, 0), opf_.controls.moves.data(), packs);
}

// The proposal has no power flow. Looks between it and the best point for a limit that comes first, or else for
// the edge of solvability, and ends at a solved state.
bool Search::back_off() {
    const int packs = opf_.controls.packs;
    std::vector<Pack> direction = opf_.proposal, target(packs);
    add_scaled(direction.data(), -1, best_.moves.data(), packs);
    const auto go_along = [&](double fraction, const Waypoint& from) {
        for (int p = 0; p < packs; ++p) target[p] = best_.moves[p] + fraction * direction[p];
        return_to(from);
        return go(target);
    };
    const auto breaks_limit = [](const TrackedLimit& entry) {
        return entry.id.kind != LimitId::Kind::balance && entry.id.kind != LimitId::Kind::collapse &&
               entry.excess() > 100 * kFeasible;
    };
    const double length_ratio =
        std::sqrt(dot(best_.moves.data(), best_.moves.data(), packs) / dot(direction.data(), direction.data(), packs));
    Waypoint solved = best_;
    int failing_outage = transfers_.unsolved_outage;
    double low = 0, high = 1;
    for (int n = 0; n < kBisections && high - low > 0.1 * gap_ * (low + length_ratio); ++n) {
        const double middle = (low + high) / 2;
        if (!go_along(middle, solved)) {
            high = middle;
            failing_outage = transfers_.unsolved_outage;
            continue;
        }
        if (std::ranges::any_of(opf_.tracked, breaks_limit)) return relinearise(false);
        low = middle;
        solved = here();
    }
    return_to(solved);
    add_collapse_limit(failing_outage);
    return go_along(0.9 * low, best_) && relinearise(false);
}

// `far` expects the step to leave the linearisation behind, so that it is made anew at once.
bool Search::restore(bool far) {
    double previous = kInfinity;
    int setbacks = 0;
    for (int round = 0; round < kRestoringRounds && !is_out_of_work(); ++round) {
        bool solved = go(opf_.proposal);
        if (solved && !grown_ && opf_.is_settled(kFeasible, kUnsettled)) {
            if (!surveying_ || !transfers_.survey(stage_)) return true;
            solved = go(opf_.proposal);
            grown_ = true;
        }
        const double error = opf_.worst_excess() + opf_.unsettled_value();
        if (!solved) {
            if (++setbacks > 6 || !back_off()) return false;
        } else if (far && round < 2 && error > 1e-2) {
            if (!relinearise(false)) return false;
        } else if (!grown_ && error > 0.3 * previous) {
            // Holding the controls near where they are turns the OPF into a projection on the limits.
            damping.hold = larger(10 * damping.hold, 1e-2);
            if (damping.hold > kHopelessDamping || !relinearise(true)) return false;
        }
        previous = solved && !grown_ ? error : kInfinity;
        if (!optimise()) return false;
    }
    return false;
}

// Tangents taken elsewhere may cut off solvable points here.
bool Search::drop_collapse_limits() {
    bool binding = false;
    opf_.forget([&](const TrackedLimit& entry, double price) {
        binding |= entry.id.kind == LimitId::Kind::collapse && price > 0;
        return entry.id.kind == LimitId::Kind::collapse;
    });
    return binding;
}

bool Search::start() {
    if (!relinearise(false)) return false;
    negative_determinant_ = state_.linearisation().factor().determinant_is_negative();
    best_ = here();
    damping.hold_weights = curvature_.metric();
    return true;
}

bool Search::climb(bool from_afar) {
    std::vector<double> history;
    double strength = !has_setpoints() ? 0 : from_afar ? kFirstDamping : kLeapDamping, at_last_drop = -kInfinity;
    bool may_stop = strength == 0;
    for (int step = 0; step < kClimbingSteps && strength < kHopelessDamping && !is_out_of_work(); ++step) {
        damping.centre = best_.moves;
        damping.hold = 0;
        curvature_.write(strength, damping);
        bool proposed = optimise();
        if (!proposed && met_collapse) {
            drop_collapse_limits();
            proposed = optimise();
        }
        const double scale = larger(magnitude(best_.objective), 0.5);
        const double expected = proposed ? opf_.proposed_gain() - curvature_.loss(damping, opf_.proposal) : kNaN;
        history.push_back(best_.objective);
        const bool stagnant = step > kPatience && best_.objective - history[step - kPatience] < kSlowGain * scale &&
                              expected < 10 * kSlowGain * scale;
        const bool first = from_afar && step == 0;
        const bool converged = !first && ((expected < kNoGain * scale && may_stop) || stagnant);
        if (converged) {
            const auto is_collapse = [](const TrackedLimit& entry) { return entry.id.kind == LimitId::Kind::collapse; };
            if (std::ranges::none_of(opf_.tracked, is_collapse) || best_.objective - at_last_drop < kWideGap * scale)
                return true;
            at_last_drop = best_.objective;
            if (!drop_collapse_limits()) return true;
            gap_ = kNarrowGap;
            strength = 0;
            history.assign(history.size(), -kInfinity);
            continue;
        }

        const bool restored = proposed && restore(first || expected > 0.1 * scale);
        const double gain = restored ? opf_.objective() - best_.objective : -kInfinity;
        // The first point may owe a little to the tolerances, or lie just inside a new tangent.
        const bool accepted = restored && relinearise(!first) && gain > -kNoGain * scale;
        if (accepted) {
            best_ = here();
        } else {
            return_to(best_);
            if (!relinearise(false)) return false;
        }
        may_stop = true;
        if (!accepted || (!first && gain < 0.2 * expected)) {
            strength = larger(4 * strength, curvature_.strength_to_halve(expected, damping, opf_.proposal));
            strength = larger(strength, kLeastDamping);
        } else if (gain > 0.7 * expected && strength > 0) {
            strength = strength > kLeastDamping ? strength / 4 : 0;
            may_stop = false;
        }
    }
    return met_collapse && strength >= kHopelessDamping;
}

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

}  // namespace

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
