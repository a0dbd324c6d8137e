#include "opf/ac_search.hpp"

#include <cstdio>
#include <cstdlib>

#include "opf/curvature.hpp"

namespace atcfast {
namespace {

constexpr int kSteps = 400, kRestoringRounds = 40, kBisections = 30, kPatience = 8;
constexpr double kFeasible = 1e-6, kUnsettled = 1e-5;
constexpr double kNoGain = 1e-6, kSlowGain = 2e-5;  // relative: of one step, and of the last kPatience
constexpr double kCollapseGap = 1e-4;               // the share of the way to collapse that is left unused
constexpr double kLeastDamping = 1e-4, kHopelessDamping = 1e6;

using Kind = LimitId::Kind;

class Search {
public:
    Search(Transfers<double>& transfers, const Stage& stage)
        : transfers_(transfers),
          stage_(stage),
          state_(transfers.flows.state),
          opf_(transfers.opfs[0]),
          curvature_(opf_.controls, transfers.study, state_.grid) {}

    bool run();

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
    void add_collapse_limit(int outage, const std::vector<Pack>& direction);
    bool drop_collapse_limits();
    std::vector<Pack> lagrangian_slopes() const;

    Transfers<double>& transfers_;
    const Stage& stage_;
    State<double>& state_;
    ReducedOpf& opf_;
    Curvature curvature_;
    Waypoint best_;
    std::vector<Pack> linearised_at_;
    bool negative_determinant_ = false, grown_ = false;
    int collapse_limits_ = 0;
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
    if (opf_.optimise(transfers_.qp, &damping) == Qp::Result::solved) return true;
    return opf_.forgive(kFeasible) && opf_.optimise(transfers_.qp, &damping) == Qp::Result::solved;
}

// Near the nose, J^-1 is all but a multiple of one column times one row. Two solves bring out that row, which is
// the normal to the edge of solvability.
void Search::add_collapse_limit(int outage, const std::vector<Pack>& direction) {
    State<double>* state = outage == kIntact ? &state_ : transfers_.security->solve(stage_, stage_.after_outage, outage);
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
                                       dot(normal.data(), direction.data(), packs));
    if (!std::isfinite(scale)) return;
    const int position = opf_.track({Kind::collapse, collapse_limits_++, outage}, stage_.intact, state->view(0));
    for (int p = 0; p < packs; ++p) opf_.slopes(position, 0)[p] = scale * normal[p];
    opf_.tracked[position].has_slopes = true;
    opf_.tracked[position].values[0] =
        kCollapseGap * larger(dot(opf_.slopes(position, 0), opf_.controls.moves.data(), packs), 0.0);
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
        return entry.id.kind != Kind::balance && entry.id.kind != Kind::collapse && entry.excess() > 100 * kFeasible;
    };
    const double length_ratio = std::sqrt(dot(best_.moves.data(), best_.moves.data(), packs) /
                                          dot(direction.data(), direction.data(), packs));
    Waypoint solved = best_;
    int failing_outage = transfers_.unsolved_outage;
    double low = 0, high = 1;
    for (int n = 0; n < kBisections && high - low > 0.1 * kCollapseGap * (low + length_ratio); ++n) {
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
    add_collapse_limit(failing_outage, direction);
    return go_along(0.9 * low, best_) && relinearise(false);
}

// `far` expects the step to leave the linearisation behind, so that it is made anew at once.
bool Search::restore(bool far) {
    double previous = kInfinity;
    int setbacks = 0;
    for (int round = 0; round < kRestoringRounds; ++round) {
        bool solved = go(opf_.proposal);
        if (solved && !grown_ && is_settled(opf_)) {
            if (!transfers_.survey(stage_)) return true;
            solved = go(opf_.proposal);
            grown_ = true;
        }
        const double error = opf_.worst_excess() + opf_.unsettled_value();
        if (getenv("TRACE2")) printf("     round %d solved %d grown %d excess %.3g unsettled %.3g obj %.6f hold %g tracked %d cuts %d\n", round, solved, grown_, opf_.worst_excess(), opf_.unsettled_value(), opf_.objective(), damping.hold, length(opf_.tracked), length(opf_.cuts));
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
        binding |= entry.id.kind == Kind::collapse && price > 0;
        return entry.id.kind == Kind::collapse;
    });
    return binding;
}

bool Search::run() {
    if (!relinearise(false)) return false;
    negative_determinant_ = state_.linearisation().factor().determinant_is_negative();
    best_ = here();
    damping.hold_weights = curvature_.metric();
    std::vector<double> history;
    double strength = 0, at_last_drop = -kInfinity;
    bool may_stop = true;
    for (int step = 0; step < kSteps && strength < kHopelessDamping; ++step) {
        damping.centre = best_.moves;
        damping.hold = 0;
        curvature_.write(strength, damping);
        const bool proposed = optimise();
        const double scale = larger(magnitude(best_.objective), 0.5);
        const double expected = proposed ? opf_.proposed_gain() - curvature_.loss(damping, opf_.proposal) : kNaN;
        history.push_back(best_.objective);
        const bool stagnant = step > kPatience && best_.objective - history[step - kPatience] < kSlowGain * scale &&
                              expected < 10 * kSlowGain * scale;
        const bool converged = step > 0 && ((expected < kNoGain * scale && may_stop) || stagnant);
        if (converged) {
            const auto is_collapse = [](const TrackedLimit& entry) { return entry.id.kind == Kind::collapse; };
            if (std::ranges::none_of(opf_.tracked, is_collapse) || best_.objective - at_last_drop < kCollapseGap * scale)
                return true;
            at_last_drop = best_.objective;
            if (!drop_collapse_limits()) return true;
            strength = 0;
            history.assign(history.size(), -kInfinity);
            continue;
        }

        const bool restored = proposed && restore(step == 0 || expected > 0.1 * scale);
        const double gain = restored ? opf_.objective() - best_.objective : -kInfinity;
        if (getenv("TRACE")) printf("step %d best %.6f expected %.3g gain %.3g strength %.3g tracked %d cuts %d soft %d\n", step, best_.objective, expected, gain, strength, length(opf_.tracked), length(opf_.cuts), length(damping.curvature) / opf_.controls.packs);
        // The first point may owe a little to the tolerances, or lie just inside a new tangent.
        const bool accepted = restored && relinearise(step > 0) && gain > -kNoGain * scale;
        if (accepted) {
            best_ = here();
        } else {
            return_to(best_);
            if (!relinearise(false)) return false;
        }
        may_stop = true;
        if (!accepted || (step > 0 && gain < 0.2 * expected)) {
            strength = larger(4 * strength, curvature_.strength_to_halve(expected, damping, opf_.proposal));
            strength = larger(strength, kLeastDamping);
        } else if (gain > 0.7 * expected && strength > 0) {
            strength = strength > kLeastDamping ? strength / 4 : 0;
            may_stop = false;
        }
    }
    return met_collapse && strength >= kHopelessDamping && optimise();
}

}  // namespace

bool is_settled(const ReducedOpf& opf) { return opf.worst_excess() <= kFeasible && opf.unsettled_value() <= kUnsettled; }

Damping search_ac_atc(Transfers<double>& transfers, const Stage& stage) {
    if (!transfers.check_zero_transfer(stage, 1)) return {};
    transfers.begin(stage, 1, false);
    Search search(transfers, stage);
    if (!search.run()) {
        transfers.give_up(1, Status::failed);
        return {};
    }
    transfers.finish(stage, 0);
    Outcome& outcome = transfers.outcomes[0];
    if (outcome.cause == Cause::none && search.met_collapse) outcome.cause = Cause::collapse;
    return search.damping;
}

}  // namespace atcfast
