#include "opf/transfer_path.hpp"

#include <numeric>
#include <ranges>

namespace atcfast {
namespace {

constexpr int kBalancingRounds = 30, kBorderedSteps = 12;
constexpr size_t kMostWaypoints = 24, kKeptNearby = 3;
constexpr double kFirstTolerance = 1e-3;      // pu; enough to read the losses to a percent
constexpr double kAheadOfBalance = 1e-2;      // the mismatch, as a share of what the slack is off by
constexpr double kBalanceTolerance = 10;      // times the mismatch, which it sums over all buses
constexpr double kClearOfNoise = 300;         // the same for a change that gives a slope
constexpr Range kSlackPerFollowed{0.2, 1e4};  // it has no bound at the nose
constexpr double kNudge = 1e-7;               // for finite differences
constexpr double kFurthestExtrapolation = 4;  // times the distance between the two states that it is made from

}  // namespace

std::vector<Bound> bounds_near(const std::vector<Bound>& own, const std::vector<Bound>& unchanged,
                               const std::vector<Bound>& at_limit) {
    std::vector<Bound> bounds = at_limit;
    for (size_t p = 0; p < bounds.size(); ++p)
        if (at_limit[p] == unchanged[p]) bounds[p] = own[p];
    return bounds;
}

TransferPath::TransferPath(Transfers<double>& transfers, std::vector<Pack> lead, std::vector<Pack> follow,
                           double tolerance)
    : transfers_(transfers),
      state_(transfers.flows.state),
      lead_(std::move(lead)),
      follow_(std::move(follow)),
      tolerance_(larger(tolerance, state_.grid.tolerance)),
      solved_{{0, 0, state_.x, state_.bounds()}},
      target_(lead_.size()) {
    const Grid& grid = state_.grid;
    const auto is_sink = [](const Participant& each) {
        return each.kind == Participant::Kind::sink_unit || each.kind == Participant::Kind::sink_load;
    };
    const int island = grid.nodes[std::ranges::find_if(transfers.study.participants, is_sink)->variable / 2].island;
    slack_row_ = 2 * grid.units[state_.conditions.topologies[0].slack_units()[island]].node;
    state_.mark_high_voltage_solution();
}

void TransferPath::guide_by(const LimitPoint& point) {
    const Linearisation& unchanged = transfers_.flows.prepared.base;
    const Controls& controls = transfers_.opfs[0].controls;
    const Pack* moves = point.warm.moves.data();
    guide_ = {dot(controls.in_source.data(), moves, controls.packs),
              dot(controls.in_sink.data(), moves, controls.packs), state_.x,
              bounds_near(state_.bounds(), unchanged.bounds(), point.linearisation->bounds())};
    for (size_t row = 0; row < state_.x.size(); ++row)
        guide_->x[row] += point.linearisation->x()[row] - unchanged.x()[row];
    state_.conditions.set_bounds(0, guide_->bounds);
    state_.use(*point.linearisation, 1);
}

void TransferPath::move(double transfer) {
    for (size_t p = 0; p < target_.size(); ++p) target_[p] = transfer * lead_[p] + followed_ * follow_[p];
    transfers_.opfs[0].controls.move_to(target_, state_, 0);
}

void TransferPath::predict(double transfer) {
    const auto distance = [&](const Waypoint& point) { return magnitude(point.transfer - transfer); };
    std::ranges::stable_sort(solved_, {}, distance);
    if (solved_.size() > kMostWaypoints) {
        const auto gap = [&](size_t n) {
            return solved_[n].transfer > 0 ? magnitude(solved_[n].transfer - solved_[n - 1].transfer) : kInfinity;
        };
        size_t spare = kKeptNearby;
        for (size_t n = spare; n < solved_.size(); ++n)
            if (gap(n) < gap(spare)) spare = n;
        solved_.erase(solved_.begin() + spare);
    }
    const bool is_guided = guide_ && guide_->transfer > 0 && solved_.size() == 1;
    const Waypoint& nearest = is_guided ? *guide_ : solved_[0];
    const Waypoint* other = is_guided ? &solved_[0] : nullptr;
    for (size_t n = 1; !other && n < solved_.size(); ++n)
        if (kFurthestExtrapolation * magnitude(solved_[n].transfer - nearest.transfer) > distance(nearest))
            other = &solved_[n];
    const double share = other ? (transfer - nearest.transfer) / (other->transfer - nearest.transfer) : 0;
    followed_ = nearest.followed + (other ? share * (other->followed - nearest.followed) : transfer - nearest.transfer);
    x_ = nearest.x;
    for (size_t row = 0; other && row < x_.size(); ++row) x_[row] += share * (other->x[row] - x_[row]);
    move(transfer);
    state_.return_to(x_, nearest.bounds);
    if (state_.is_past_nose()) state_.refactorise();
}

bool TransferPath::balance(double transfer) {
    double tolerance = larger(tolerance_, smaller(kAheadOfBalance * state_.mismatch, kFirstTolerance));
    double last_surplus = kNaN, last_followed = kNaN, last_tolerance = kInfinity;
    for (int round = 0; round < kBalancingRounds; ++round) {
        state_.tolerance = tolerance;
        if (!state_.solve(1) || state_.is_past_nose()) return false;
        const double surplus = state_.surplus()[slack_row_];
        if (magnitude(surplus) <= kBalanceTolerance * tolerance_ && state_.mismatch < tolerance_) return true;
        if (magnitude(followed_ - last_followed) > kClearOfNoise * larger(last_tolerance, state_.mismatch))
            slack_per_followed_ = std::clamp((surplus - last_surplus) / (followed_ - last_followed),
                                             kSlackPerFollowed.lower, kSlackPerFollowed.upper);
        last_surplus = surplus;
        last_followed = followed_;
        last_tolerance = state_.mismatch;
        followed_ -= surplus / slack_per_followed_;
        move(transfer);
        tolerance = larger(tolerance_, smaller(kAheadOfBalance * magnitude(surplus), kFirstTolerance));
    }
    return false;
}

// Newton's method with the sink's move as one more unknown, and the slack's balance as one more equation. That system
// stays regular at the nose, where a power flow at fixed injections does not.
bool TransferPath::solve_bordered(double transfer) {
    const auto surplus = [&] { return state_.surplus()[slack_row_]; };
    for (int count = 0; count < kBorderedSteps && state_.refactorise(); ++count) {
        const double before = surplus();
        if (larger(state_.mismatch, magnitude(before)) < state_.grid.tolerance) return true;
        x_ = state_.x;
        std::vector<double> own = state_.residual();
        followed_ += kNudge;
        move(transfer);
        state_.evaluate();
        const double direct = (surplus() - before) / kNudge;
        std::vector<double> per_followed = state_.residual();
        for (size_t row = 0; row < x_.size(); ++row) per_followed[row] = (per_followed[row] - own[row]) / kNudge;
        followed_ -= kNudge;
        move(transfer);
        // Turns a residual into its step, and gives what that step takes off the surplus.
        const auto relief = [&](std::vector<double>& step) {
            state_.solve_linear(Side::plain, step.data(), 1);
            const double size = std::sqrt(std::inner_product(step.begin(), step.end(), step.begin(), 1e-300));
            for (size_t row = 0; row < x_.size(); ++row) state_.x[row] = x_[row] + kNudge / size * step[row];
            state_.evaluate();
            return (surplus() - before) * size / kNudge;
        };
        const double left = before - relief(own), slope = direct - relief(per_followed), change = -left / slope;
        if (!(magnitude(change) < larger(transfer, 1.0))) return false;
        slack_per_followed_ = std::clamp(slope, kSlackPerFollowed.lower, kSlackPerFollowed.upper);
        followed_ += change;
        move(transfer);
        for (size_t row = 0; row < x_.size(); ++row) state_.x[row] = x_[row] - own[row] - change * per_followed[row];
        state_.evaluate();
    }
    return false;
}

// What Newton's method last factorised is of no use nearer home.
void TransferPath::retreat() {
    const int collapsing = state_.collapsing_plant;
    state_.return_to(solved_[0].x, solved_[0].bounds);
    state_.refactorise();
    state_.collapsing_plant = collapsing;
    slack_per_followed_ = 1;
}

bool TransferPath::go(double transfer) {
    transfers_.interrupt->check();
    predict(transfer);
    if (solved_[0].transfer == transfer && state_.mismatch < 2 * tolerance_) return true;
    bool is_solved = !is_near_nose_ && balance(transfer);
    if (!is_solved) {
        if (!std::exchange(is_near_nose_, true)) {
            retreat();
            predict(transfer);
        }
        // Past the nose under these plants' conditions, it may not be so under others.
        const bool fits = solve_bordered(transfer) && !state_.is_past_nose();
        if (!fits && state_.grid.pv_to_pq) {
            retreat();
            predict(transfer);
        }
        is_solved =
            (fits || state_.grid.pv_to_pq) && balance(transfer) && state_.refactorise() && !state_.is_past_nose();
    }
    state_.tolerance = state_.grid.tolerance;
    if (!is_solved) {
        retreat();
        return false;
    }
    if (solved_[0].transfer == transfer) solved_.erase(solved_.begin());
    solved_.push_back({transfer, followed_, state_.x, state_.bounds()});
    return true;
}

}  // namespace atcfast
