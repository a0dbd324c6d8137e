// What happens at once in one contingency, by branch slots, units and nodes, in pu.
#pragma once

#include <vector>

namespace atcfast {

struct Contingency {
    // A node's load or shunt, or a unit's output, becomes `scale` times what it was, plus p and q. A load's reactive
    // part also follows its active one, and a shunt's p and q are its conductance and susceptance.
    struct Change {
        int index;
        double scale, p, q;
    };

    bool has_changes() const { return !(loads.empty() && outputs.empty() && shunts.empty()); }

    std::vector<int> branches, units, nodes;
    std::vector<Change> loads, outputs, shunts;
    std::vector<int> flowgates;  // if there are any, they are all that is watched after it
};

}  // namespace atcfast
