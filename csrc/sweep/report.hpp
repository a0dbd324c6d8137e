// One scenario's ATC in full, and a handle by which another optimiser can steer it.
#pragma once

#include "sweep/problem.hpp"

namespace atcfast {

struct PricedReading {
    Reading reading;
    double price;
};

struct BranchLoading {
    LimitId id;
    double before, after, rating;
};

struct Report {
    Answer answer;
    bool has_limit_point = false;
    std::vector<PricedReading> limits;  // binding, or the broken one
    std::vector<double> mover_changes;
    std::vector<BranchLoading> loadings;  // the branches nearest their ratings, each after its worst outage
    std::vector<int> skipped_outages;
};

// Reads the outcome that the worker has just found, and writes its limit point to row 0 of the table.
Report make_report(Worker& worker, const Scenario& scenario, const FlowTable& table);

// A scenario's ac state as a function of the controls, with exact slopes.
class Probe {
public:
    Probe(const Problem& problem, Scenario scenario);

    // False when the scenario's status is settled at zero transfer.
    bool start(Interrupt& interrupt);
    bool move_to(const std::vector<Pack>& moves, Interrupt& interrupt);
    // Tracks limits that the present point breaks after outages not yet in use.
    void survey(Interrupt& interrupt);
    // Takes the present point as the answer if it is feasible, and prices its limits.
    void finish(Interrupt& interrupt);

    const ReducedOpf& opf() const { return worker.one.opfs[0]; }

    Worker worker;
    const Scenario scenario;

private:
    std::vector<double> last_solved_;
    bool negative_determinant_ = false;
};

}  // namespace atcfast
