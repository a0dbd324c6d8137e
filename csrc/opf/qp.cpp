#include "opf/qp.hpp"

#include <algorithm>

namespace atcfast {
namespace {

constexpr double kTolerance = 2e-10;
constexpr double kDependent = 1e-13;  // a row's squared distance from the span of those before it, relatively
constexpr double kLargestMultiplier = 1e11;

template <class Vector>
void grow(Vector& vector, size_t size) {
    if (vector.size() < size) vector.resize(size);
}

}  // namespace

void Qp::reset(int variable_count) {
    variables = variable_count;
    packs = packs_for(variables);
    for (auto* vector : {&lower, &upper, &reach, &gain, &solution, &unclipped_, &change_, &next_event_, &leaving_})
        vector->resize(packs);
    rows.clear();
}

Pack* Qp::add_row(Kind kind, double bound, double multiplier) {
    rows.push_back({kind, bound, multiplier});
    grow(matrix_, rows.size() * packs + 1);
    Pack* row = &matrix_[(rows.size() - 1) * packs];
    row[packs - 1] = Pack{};
    return row;
}

double Qp::residual(int row) const {
    const double value = dot(coefficients(row), solution.data(), packs) - rows[row].bound;
    return rows[row].kind == Kind::soft ? value - rows[row].multiplier : value;
}

bool Qp::admit_violated_row() {
    int worst = -1;
    double worst_score = 0, worst_residual = 0;
    for (int row = 0; row < length(rows); ++row) {
        if (is_working_[row]) continue;
        const double excess = residual(row);
        if (excess <= kTolerance) continue;
        const double score = excess * excess / dot(coefficients(row), coefficients(row), packs);
        if (score < worst_score) continue;
        worst = row;
        worst_score = score;
        worst_residual = excess;
    }
    if (worst < 0) return false;
    residuals_[working_.size()] = worst_residual;
    working_.push_back(worst);
    is_working_[worst] = true;
    return true;
}

void Qp::gather_free_columns() {
    free_.clear();
    scales_.clear();
    for (int p = 0; p < packs; ++p)
        for_lanes(exceeds(unclipped_[p], lower[p]) & exceeds(upper[p], unclipped_[p]), [&](int i) {
            free_.push_back(p * kLanes + i);
            scales_.push_back(std::sqrt(reach[p][i]));
        });
    free_packs_ = packs_for(length(free_));
    grow(columns_, working_.size() * free_packs_ + 1);
}

// Solves L' direction = direction for the first `count` rows.
void Qp::substitute_back(int count) {
    for (int k = count - 1; k >= 0; --k) {
        const double value = direction_[k] *= inverse_pivots_[k];
        const double* row = scalars(&triangle_[k * triangle_packs_]);
        for (int j = 0; j < k; ++j) direction_[j] -= value * row[j];
    }
}

// Builds the Cholesky factor of the dual's curvature row by row, and stops at a row that adds none.
void Qp::choose_direction() {
    gather_free_columns();
    const int count = length(working_);
    triangle_packs_ = packs_for(count);
    grow(triangle_, count * triangle_packs_);
    for (int k = 0; k < count; ++k) {
        Pack* column = &columns_[k * free_packs_];
        const double* source = scalars(coefficients(working_[k]));
        if (free_packs_ > 0) column[free_packs_ - 1] = Pack{};
        for (int f = 0; f < length(free_); ++f) scalars(column)[f] = scales_[f] * source[free_[f]];

        double* row = scalars(&triangle_[k * triangle_packs_]);
        const double diagonal = dot(column, column, free_packs_) + (rows[working_[k]].kind == Kind::soft);
        double pivot = diagonal, slope = residuals_[k];
        for (int j = 0; j < k; ++j) {
            const Pack* earlier = &triangle_[j * triangle_packs_];
            const int whole = j / kLanes;
            double sum = dot(column, &columns_[j * free_packs_], free_packs_);
            if (whole > 0) sum -= dot(&triangle_[k * triangle_packs_], earlier, whole);
            for (int i = whole * kLanes; i < j; ++i) sum -= row[i] * scalars(earlier)[i];
            row[j] = sum * inverse_pivots_[j];
            pivot -= row[j] * row[j];
            slope -= row[j] * direction_[j];
        }
        const bool independent = pivot > kDependent * diagonal + 1e-20;
        inverse_pivots_[k] = independent ? 1 / std::sqrt(pivot) : 0;
        direction_[k] = slope * inverse_pivots_[k];
        if (independent || magnitude(slope) <= 0.5 * kTolerance) continue;

        const double sign = slope > 0 ? 1 : -1;
        for (int j = 0; j < k; ++j) direction_[j] = -sign * row[j];
        substitute_back(k);
        std::fill(direction_.begin() + k, direction_.begin() + count, 0.0);
        direction_[k] = sign;
        return;
    }
    substitute_back(count);
}

// The dual's slope along the direction falls piecewise linearly, with a corner wherever a variable enters or
// leaves the box. Returns the step at which it reaches zero, or `longest` if that comes first.
double Qp::search_line(double longest) {
    double slope = 0, soft_curvature = 0, size = 0;
    std::fill(change_.begin(), change_.end(), Pack{});
    for (int k = 0; k < length(working_); ++k) {
        if (direction_[k] == 0) continue;
        add_scaled(change_.data(), direction_[k], coefficients(working_[k]), packs);
        slope += direction_[k] * residuals_[k];
        size = std::max(size, magnitude(direction_[k]));
        if (rows[working_[k]].kind == Kind::soft) soft_curvature += direction_[k] * direction_[k];
    }
    const double flat = std::min(1e-3 * slope, 0.1 * kTolerance * size);
    const Pack never = splat<Pack>(kInfinity);
    Pack curvatures{};
    int inside = 0;
    for (int p = 0; p < packs; ++p) {
        const Pack speed = -reach[p] * change_[p], inverse = 1.0 / speed;
        const Pack to_lower = (lower[p] - unclipped_[p]) * inverse, to_upper = (upper[p] - unclipped_[p]) * inverse;
        const Pack entering = smaller(to_lower, to_upper), leaving = larger(to_lower, to_upper);
        const LaneMask moving = exceeds(magnitude(speed), splat<Pack>(1e-200)) & exceeds(upper[p], lower[p]) &
                                exceeds(leaving, Pack{});
        const LaneMask waiting = moving & exceeds(entering, Pack{}), within = moving & ~waiting;
        next_event_[p] = select(waiting, entering, select(within, leaving, never));
        leaving_[p] = select(waiting, leaving, never);
        curvatures -= select(within, speed * change_[p], Pack{});
        inside += std::popcount(within);
    }

    double step = 0, curvature = total(curvatures);
    while (true) {
        Pack earliest = never;
        for (const Pack& events : next_event_) earliest = smaller(events, earliest);
        const double event = -largest_lane(-earliest);
        const double end = std::min(event, longest), bend = std::max(curvature, 0.0) + soft_curvature;
        if (bend > 0 && slope <= bend * (end - step)) return step + slope / bend;
        if (longest <= event) return longest;
        slope -= bend * (end - step);
        step = end;
        if (slope <= flat) return step;
        for (int p = 0; p < packs; ++p)
            for_lanes(first_lanes(kLanes) & ~exceeds(next_event_[p], splat<Pack>(event)), [&](int i) {
                const int turn = leaving_[p][i] < kInfinity ? 1 : -1;
                curvature += turn * reach[p][i] * change_[p][i] * change_[p][i];
                inside += turn;
                lane(next_event_[p], i) = std::exchange(lane(leaving_[p], i), kInfinity);
            });
        if (inside == 0) curvature = 0;
    }
}

Qp::Result Qp::solve() {
    const int row_count = length(rows);
    for (auto* vector : {&residuals_, &direction_, &inverse_pivots_}) grow(*vector, row_count);
    is_working_.assign(row_count, false);
    working_.clear();
    unclipped_ = gain;
    for (int row = 0; row < row_count; ++row) {
        if (rows[row].kind == Kind::at_most && rows[row].multiplier <= 0) continue;
        working_.push_back(row);
        is_working_[row] = true;
        add_scaled(unclipped_.data(), -rows[row].multiplier, coefficients(row), packs);
    }
    // From here on z is updated, not recomputed: with a large reach that would amplify rounding in y.
    for (int p = 0; p < packs; ++p) unclipped_[p] *= reach[p];

    for (int remaining = 200 + 20 * (row_count + variables); remaining > 0; --remaining) {
        for (int p = 0; p < packs; ++p) solution[p] = smaller(larger(unclipped_[p], lower[p]), upper[p]);
        bool settled = true;
        for (int k = 0; k < length(working_); ++k) {
            residuals_[k] = residual(working_[k]);
            if (!std::isfinite(residuals_[k])) return Result::stalled;
            settled &= magnitude(residuals_[k]) <= kTolerance;
        }
        if (settled && !admit_violated_row()) return Result::solved;

        choose_direction();
        int blocking = -1;
        double longest = kInfinity;
        for (int k = 0; k < length(working_); ++k) {
            const Row& row = rows[working_[k]];
            if (row.kind != Kind::at_most || direction_[k] >= 0 || row.multiplier >= -direction_[k] * longest) continue;
            longest = row.multiplier / -direction_[k];
            blocking = k;
        }
        const double step = longest > 0 ? search_line(longest) : 0;
        for (int k = 0; k < length(working_); ++k) {
            Row& row = rows[working_[k]];
            row.multiplier += step * direction_[k];
            if (!(magnitude(row.multiplier) < kLargestMultiplier)) return Result::infeasible;  // the dual is unbounded
            if (row.kind == Kind::at_most) row.multiplier = std::max(row.multiplier, 0.0);
        }
        if (step != 0)
            for (int p = 0; p < packs; ++p) unclipped_[p] -= step * reach[p] * change_[p];
        if (step >= longest) {
            rows[working_[blocking]].multiplier = 0;
            is_working_[working_[blocking]] = false;
            working_.erase(working_.begin() + blocking);
        }
    }
    return Result::stalled;
}

}  // namespace atcfast
