#include "sparse/correction.hpp"

#include <algorithm>

namespace atcfast {
namespace {

constexpr int kLargestRank = 96;
constexpr double kSmallestPivot = 1e-9;

}  // namespace

bool Correction::build(const Factor& factor, const RowChanges& changes, SparseWork& work) {
    rank_ = length(changes.rows);
    if (rank_ == 0) return true;
    if (rank_ > kLargestRank) {
        clear();
        return false;
    }
    const int block = factor.block();
    work.fit(factor);
    path_.clear();
    for (int row : changes.rows) factor.pattern().add_path(row / block, work.seen, path_);
    for (const Entry& entry : changes.entries) factor.pattern().add_path(entry.index / block, work.seen, path_);
    work.sort_path(path_);
    indices_.clear();
    for (int node : path_)
        for (int i = 0; i < block; ++i) indices_.push_back(node * block + i);

    packs_ = packs_for(length(indices_));
    w_.assign(rank_ * packs_, Pack{});
    v_.assign(rank_ * packs_, Pack{});
    gathered_.assign(packs_, Pack{});
    for (int first = 0; first < rank_; first += kLanes) {
        const int last = std::min(first + kLanes, rank_);
        for (int i = first; i < last; ++i) lane(work.x[changes.rows[i]], i - first) = 1;
        solve_on_path(factor, Side::plain, first, work, w_);
        for (int i = first; i < last; ++i)
            for (int e = changes.start[i]; e < changes.start[i + 1]; ++e)
                lane(work.x[changes.entries[e].index], i - first) += changes.entries[e].value;
        solve_on_path(factor, Side::transposed, first, work, v_);
    }
    if (invert_core()) return true;
    clear();
    return false;
}

void Correction::solve_on_path(const Factor& factor, Side side, int first, SparseWork& work,
                               std::vector<Pack>& columns) {
    factor.forward(side, work.x.data(), path_);
    for (int i = first; i < std::min(first + kLanes, rank_); ++i) {
        double* column = scalars(&columns[i * packs_]);
        for (int k = 0; k < length(indices_); ++k) column[k] = lane(work.x[indices_[k]], i - first);
    }
    for (int index : indices_) work.x[index] = Pack{};
}

// Gauss-Jordan in place, with row pivoting.
bool Correction::invert_core() {
    const int n = rank_;
    core_.resize(n * n);
    double* core = core_.data();
    for (int i = 0; i < n; ++i)
        for (int j = 0; j < n; ++j) core[i * n + j] = (i == j) + dot(&v_[i * packs_], &w_[j * packs_], packs_);

    int swapped_with[kLargestRank];
    negative_ = false;
    for (int k = 0; k < n; ++k) {
        int best = k;
        for (int i = k + 1; i < n; ++i)
            if (magnitude(core[i * n + k]) > magnitude(core[best * n + k])) best = i;
        swapped_with[k] = best;
        double* pivot_row = core + k * n;
        if (best != k) std::swap_ranges(pivot_row, pivot_row + n, core + best * n);
        if (!(magnitude(pivot_row[k]) > kSmallestPivot)) return false;
        negative_ ^= (best != k) != (pivot_row[k] < 0);
        const double inverse = 1 / std::exchange(pivot_row[k], 1.0);
        for (int j = 0; j < n; ++j) pivot_row[j] *= inverse;
        for (int i = 0; i < n; ++i) {
            if (i == k) continue;
            const double multiple = std::exchange(core[i * n + k], 0.0);
            for (int j = 0; j < n; ++j) core[i * n + j] -= multiple * pivot_row[j];
        }
    }
    for (int k = n - 1; k >= 0; --k)
        for (int i = 0; i < n; ++i) std::swap(core[i * n + k], core[i * n + swapped_with[k]]);
    return true;
}

void Correction::apply(Side side, double* x, int stride) const {
    if (empty()) return;
    const bool plain = side == Side::plain;
    const std::vector<Pack>&read = plain ? v_ : w_, &written = plain ? w_ : v_;
    const int count = length(indices_);
    double* gathered = scalars(gathered_.data());
    for (int k = 0; k < count; ++k) gathered[k] = x[long{indices_[k]} * stride];

    double projections[kLargestRank];
    for (int i = 0; i < rank_; ++i) projections[i] = dot(&read[i * packs_], gathered_.data(), packs_);
    for (int i = 0; i < rank_; ++i) {
        double weight = 0;
        for (int j = 0; j < rank_; ++j) weight += core_[plain ? i * rank_ + j : j * rank_ + i] * projections[j];
        add_scaled(gathered_.data(), -weight, &written[i * packs_], packs_);
    }
    for (int k = 0; k < count; ++k) x[long{indices_[k]} * stride] = gathered[k];
    // The padding would otherwise carry a NaN from one failed solve into the next.
    std::fill(gathered + count, gathered + packs_ * kLanes, 0.0);
}

}  // namespace atcfast
