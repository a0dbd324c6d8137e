#include "network/bus_factor.hpp"

#include <algorithm>
#include <stdexcept>

namespace atcfast {

BusFactor::BusFactor(std::shared_ptr<const Grid> grid, const MatrixEntries& entries) : grid_(std::move(grid)) {
    const int block = entries.block;
    for (int node : grid_->bus_nodes)
        for (int i = 0; i < block; ++i) positions_.push_back(node * block + i);
    width = length(positions_);
    factor_.clear(grid_->pattern, block);
    for (int row = 0; row < factor_.size(); ++row)
        if (!grid_->is_ac_bus(row / block)) factor_.add(row, row, 1);
    for (size_t e = 0; e < entries.values.size(); ++e) {
        const int row = entries.rows[e], column = entries.columns[e];
        if (std::min(row, column) < 0 || std::max(row, column) >= width ||
            !factor_.add(positions_[row], positions_[column], entries.values[e]))
            throw std::invalid_argument("an entry of the matrix is off the grid's pattern");
    }
    weak_node = factor_.factorise();
}

void BusFactor::solve(const double* in, double* out, std::int64_t count, int threads, Interrupt& interrupt) const {
    std::atomic<std::int64_t> next = 0;
    interrupt.run(static_cast<int>(std::clamp<std::int64_t>(threads, 1, count / kLanes + 1)), [&] {
        std::vector<Pack> x(factor_.size());
        for (std::int64_t first; (first = next.fetch_add(kLanes)) < count;) {
            interrupt.check();
            std::int64_t offsets[kLanes];
            for (int i = 0; i < kLanes; ++i) offsets[i] = std::min(first + i, count - 1) * width;
            for (int j = 0; j < width; ++j) x[positions_[j]] = gather<Pack>([&](int i) { return in[offsets[i] + j]; });
            factor_.forward(Side::plain, x.data());
            factor_.backward(Side::plain, x.data());
            for (int j = 0; j < width; ++j) each<kLanes>([&](int i) { out[offsets[i] + j] = x[positions_[j]][i]; });
        }
    });
}

}  // namespace atcfast
