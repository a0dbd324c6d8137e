// What is in service in one scenario, and so which equation each row of the power flow states.
// It is kept as a difference from the unchanged case, so that the next scenario costs only its own outages.
#pragma once

#include <span>
#include <vector>

#include "network/grid.hpp"
#include "network/scenario.hpp"

namespace atcfast {

// A set of small integers with constant-time lookup, cleared in time proportional to its size.
class IndexSet {
public:
    explicit IndexSet(int capacity = 0) : member_(capacity) {}

    bool contains(int index) const { return member_[index]; }
    bool empty() const { return items_.empty(); }
    int size() const { return length(items_); }
    int operator[](int position) const { return items_[position]; }
    auto begin() const { return items_.begin(); }
    auto end() const { return items_.end(); }

    bool insert(int index) {
        if (member_[index]) return false;
        member_[index] = true;
        items_.push_back(index);
        return true;
    }
    void clear() {
        for (int index : items_) member_[index] = false;
        items_.clear();
    }

private:
    std::vector<char> member_;
    std::vector<int> items_;
};

class Topology {
public:
    explicit Topology(const Grid& grid);

    // Applies a scenario's outages, and opens further branches (by slot) on top of them.
    void apply(const Scenario& scenario, std::span<const int> contingency = {});
    void reset();
    // Works out the unchanged case itself.
    void assign_every_node();
    // Lets a bus's voltage float although it has a unit in service, or holds it again.
    void set_voltage_held(int node, bool held);

    bool unchanged() const { return touched.empty() && units_off.empty(); }
    bool has_slack() const { return has_slack_; }
    bool unit_is_live(int unit) const { return grid_->units[unit].live && !units_off.contains(unit); }
    bool converter_is_live(int index) const { return grid_->converters[index].live && !converters_off.contains(index); }
    bool node_is_live(int node) const;
    bool units_hold_voltage(int node) const;
    bool voltage_is_held(int node) const;
    int equation(int row, int block) const {
        if (block == 2) return equations_[row];
        return is_pin(equations_[2 * row]) ? pin(row) : row;
    }
    // The row that pins a variable of the 2x2 models, or -1.
    int pinning_row(int variable) const;

    const std::vector<int>& equations() const { return equations_; }
    const std::vector<double>& setpoints() const { return setpoints_; }
    const std::vector<int>& slack_units() const { return slack_units_; }

    IndexSet opened, units_off, converters_off, cut_off;
    IndexSet touched;  // nodes whose rows may differ from the unchanged case's

private:
    void open(int branch);
    void switch_off(int unit);
    bool may_be_split() const;
    void keep_largest_pieces(const std::vector<double>& load_mw);
    void flood(int seed, int piece);
    void cut(int node);
    void choose_slack(int island);
    void assign_bus(int node);
    void assign_dc_side();
    void assign_converter(int index, bool takes_over);
    void set_pin(int row, int variable, double setpoint);

    const Grid* grid_;
    bool has_slack_ = true;
    std::vector<int> equations_, slack_units_;
    std::vector<double> setpoints_;

    struct Piece {
        int island, size;
        double load;
    };
    std::vector<int> piece_of_, queue_, best_piece_;
    std::vector<Piece> pieces_;
};

ReactiveShare reactive_share(const Grid& grid, const Topology& topology, int unit);

struct Range {
    double lower, upper;
};
Range reactive_range(const Grid& grid, const Topology& topology, int node);

}  // namespace atcfast
