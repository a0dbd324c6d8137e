// One scenario's ATC in full.
#pragma once

#include "sweep/problem.hpp"

namespace atcfast {

// Reads the outcome that the worker has just found, and writes its limit point to row 0 of the table.
Report make_report(Worker& worker, const Scenario& scenario, const FlowTable& table);

}  // namespace atcfast
