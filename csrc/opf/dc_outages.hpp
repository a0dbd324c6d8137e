// The dc model's flows after single branch outages, with no dense table of distribution factors.
//
// Opening branch k is the same as injecting, across its ends, just what then flows through it. With p(l, k) the flow
// on l per unit so injected, flow l changes by p(l, k) f(k) / (1 - p(k, k)). One solve gives p for one k and every l,
// or, since the matrix is symmetric, for one l and every k.
//
// Most outages matter to few branches. A screen, made once, keeps the pairs in which the outage can move the branch
// by more than a tenth of its rating. Any other pair can be broken only on a branch that is within a tenth of its
// rating already, and those few take a solve each. So the screen changes no answer.
#pragma once

#include <functional>

#include "base/parallel.hpp"
#include "opf/limits.hpp"

namespace atcfast {

struct OutageScreen {
    struct Outage {
        double lodf_denominator = 0;  // 1 - p(k, k)
        double most_flow = -1;        // the pairs cover the outage while its branch carries no more
        std::vector<Entry> pairs;     // branch and distribution factor
    };
    std::vector<Outage> outages;  // empty when there is no screen
};

class DcOutages {
public:
    // May be called several times for one outage, and must leave the readings empty.
    using Report = std::function<void(int outage, std::vector<Reading>&)>;

    explicit DcOutages(const Study& study) : study_(study) {}

    // The view must be of the unchanged grid.
    OutageScreen make_screen(const View& view, const MonitoredSet& monitored, const std::vector<int>& outages,
                             Interrupt& interrupt);
    // Adds to `left` the outages for which too much cancels in 1 - p(k, k).
    void analyse(const View& view, const MonitoredSet& monitored, const OutageScreen& screen,
                 const std::vector<int>& outages, Interrupt& interrupt, const Report& report, std::vector<int>& left);

private:
    struct MonitoredBranch {
        int branch, from, to;
        double flow, susceptance, alarm_squared;
    };

    int branch_of(int outage) const { return study_.contingencies[outage][0]; }
    void read_flows(const View& view, const MonitoredSet& monitored);
    // Calls use(first, count, angles) with the angles for injections across up to a pack of the branches.
    template <class Use>
    void solve_across(const View& view, const std::vector<int>& branches, Interrupt& interrupt, Use&& use);
    // The same across the outages' branches, with 1 - p(k, k) as a fourth argument.
    template <class Use>
    void solve_outages(const View& view, const std::vector<int>& outages, Interrupt& interrupt, Use&& use);
    void analyse_screened(const View& view, const MonitoredSet& monitored, const OutageScreen& screen,
                          Interrupt& interrupt, const Report& report);

    const Study& study_;
    std::vector<double> flows_;
    std::vector<MonitoredBranch> monitored_;
    std::vector<int> branches_, screened_, unscreened_, near_;
    std::vector<char> is_near_;
    std::array<std::vector<Reading>, kLanes> found_;
    SparseWork work_;
};

}  // namespace atcfast
