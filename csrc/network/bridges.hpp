// What each bridge of the unchanged case holds on to, with no search.
//
// Nodes are numbered in the order of a depth-first walk from each island's largest load. The nodes behind a bridge are
// then one run of that order.
#pragma once

#include "network/grid.hpp"

namespace atcfast {

class Bridges {
public:
    explicit Bridges(const Grid& grid);

    int far_node(int bridge) const;
    int near_node(int bridge) const { return grid_.links[bridge].from + grid_.links[bridge].to - far_node(bridge); }
    std::span<const int> behind(int bridge) const {
        const int far = far_node(bridge);
        return std::span(order_).subspan(place_[far], size_[far]);
    }
    bool is_behind(int bridge, int node) const {
        const int far = far_node(bridge);
        return place_[node] >= place_[far] && place_[node] < place_[far] + size_[far];
    }

private:
    const Grid& grid_;
    std::vector<int> order_, place_, size_;
};

}  // namespace atcfast
