// One scenario's ATC in full.
#pragma once

#include "sweep/problem.hpp"

namespace atcfast {

// Reads the outcome that the worker has just found, and writes its limit point to row 0 of the table, if any.
Report make_report(Worker& worker, const Scenario& scenario, const FlowTable* table);

// The present intact state, with the units' outputs at that point of the transfer.
void write_point(Transfers<double>& transfers, const FlowTable& table, std::int64_t row);
// The monitored AC branches of the intact grid that are within their rating, the most loaded first.
std::vector<Reading> heaviest_intact(Worker& worker, int most);

}  // namespace atcfast
