#include "sweep/solve_rows.hpp"

#include <algorithm>

namespace atcfast {

void solve_rows(const Factor& factor, const std::vector<int>& positions, const double* in, double* out,
                std::int64_t count, int threads, Interrupt& interrupt) {
    const int width = length(positions);
    std::atomic<std::int64_t> next = 0;
    interrupt.run(static_cast<int>(std::clamp<std::int64_t>(threads, 1, count / kLanes + 1)), [&] {
        std::vector<Pack> x(factor.size());
        for (std::int64_t first; (first = next.fetch_add(kLanes)) < count;) {
            interrupt.check();
            std::int64_t offsets[kLanes];
            for (int i = 0; i < kLanes; ++i) offsets[i] = std::min(first + i, count - 1) * width;
            for (int j = 0; j < width; ++j) x[positions[j]] = gather<Pack>([&](int i) { return in[offsets[i] + j]; });
            factor.forward(Side::plain, x.data());
            factor.backward(Side::plain, x.data());
            for (int j = 0; j < width; ++j) each<kLanes>([&](int i) { out[offsets[i] + j] = x[positions[j]][i]; });
        }
    });
}

}  // namespace atcfast
