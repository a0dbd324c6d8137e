#include "sparse/correction.hpp"

#include <algorithm>

namespace atcfast {
namespace {

constexpr int kLargestRank = 96, kTile = 4;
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
    fill_core();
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

// A tile at a time, so that each column is read a quarter as often.
void Correction::fill_core() {
    const int n = rank_;
    core_packs_ = packs_for(n);
    core_.assign(n * core_packs_, Pack{});
    for (int i = 0; i < n; i += kTile)
        for (int j = 0; j < n; j += kTile) {
            const Pack *rows[kTile], *columns[kTile];
            each<kTile>([&](int a) {
                rows[a] = &v_[std::min(i + a, n - 1) * packs_];
                columns[a] = &w_[std::min(j + a, n - 1) * packs_];
            });
            Pack sums[kTile * kTile] = {};
            for (int p = 0; p < packs_; ++p)
                each<kTile * kTile>([&](int ab) { sums[ab] += rows[ab / kTile][p] * columns[ab % kTile][p]; });
            for (int a = 0; a < std::min(kTile, n - i); ++a)
                for (int b = 0; b < std::min(kTile, n - j); ++b)
                    core(i + a, j + b) = (i + a == j + b) + total(sums[a * kTile + b]);
        }
}

// Gauss-Jordan in place, with row pivoting.
bool Correction::invert_core() {
    const int n = rank_;
    int swapped_with[kLargestRank];
    negative_ = false;
    for (int k = 0; k < n; ++k) {
        int best = k;
        for (int i = k + 1; i < n; ++i)
            if (magnitude(core(i, k)) > magnitude(core(best, k))) best = i;
        swapped_with[k] = best;
        Pack* pivot_row = &core_[k * core_packs_];
        if (best != k) std::swap_ranges(pivot_row, pivot_row + core_packs_, &core_[best * core_packs_]);
        if (!(magnitude(core(k, k)) > kSmallestPivot)) return false;
        negative_ ^= (best != k) != (core(k, k) < 0);
        const double inverse = 1 / std::exchange(core(k, k), 1.0);
        for (int p = 0; p < core_packs_; ++p) pivot_row[p] *= inverse;
        for (int i = 0; i < n; ++i)
            if (i != k) add_scaled(&core_[i * core_packs_], -std::exchange(core(i, k), 0.0), pivot_row, core_packs_);
    }
    for (int k = n - 1; k >= 0; --k)
        for (int i = 0; i < n; ++i) std::swap(core(i, k), core(i, swapped_with[k]));
    return true;
}

void Correction::apply(Side side, double* x, int stride) const {
    if (empty()) return;
    const bool plain = side == Side::plain;
    const std::vector<Pack>&read = plain ? v_ : w_, &written = plain ? w_ : v_;
    const int count = length(indices_);
    double* gathered = scalars(gathered_.data());
    for (int k = 0; k < count; ++k) gathered[k] = x[Index{indices_[k]} * stride];

    double projections[kLargestRank];
    for (int i = 0; i < rank_; ++i) projections[i] = dot(&read[i * packs_], gathered_.data(), packs_);
    for (int i = 0; i < rank_; ++i) {
        double weight = 0;
        for (int j = 0; j < rank_; ++j) weight += (plain ? core(i, j) : core(j, i)) * projections[j];
        add_scaled(gathered_.data(), -weight, &written[i * packs_], packs_);
    }
    for (int k = 0; k < count; ++k) x[Index{indices_[k]} * stride] = gathered[k];
    // The padding would otherwise carry a NaN from one failed solve into the next.
    std::fill(gathered + count, gathered + packs_ * kLanes, 0.0);
}

}  // namespace atcfast
