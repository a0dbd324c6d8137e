// What is in service in one scenario, and so which equation each row of the power flow states.
// It is kept as a difference from the unchanged case, so that the next scenario costs only its own outages.
#pragma once

#include <span>
#include <vector>

#include "network/contingency.hpp"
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
    std::span<const int> from(int position) const { return std::span(items_).subspan(position); }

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

// A scenario's own values, in pu, for some of the units or branches.
class OwnValues {
public:
    explicit OwnValues(int capacity = 0) : given(capacity), capacity_(capacity) {}

    double value_or(int index, double otherwise) const { return given.contains(index) ? values_[index] : otherwise; }
    void set(int index, double value) {
        values_.resize(capacity_);
        values_[index] = value;
        given.insert(index);
    }

    IndexSet given;

private:
    int capacity_;
    std::vector<double> values_;
};

// A set of branches is a cut exactly when every cycle crosses it an even number of times. The labels hash the
// cycles through each branch, so labels that are independent over GF(2) prove that nothing is split.
class CycleBasis {
public:
    // 0 if the label depends on those added so far.
    std::uint64_t reduce(std::uint64_t label) const {
        for (int i = 0; i < rank_; ++i) label = std::min(label, label ^ basis_[i]);
        return label;
    }
    bool add(std::uint64_t label) {
        if ((label = reduce(label)) != 0) basis_[rank_++] = label;
        return label != 0;
    }

private:
    std::uint64_t basis_[64];
    int rank_ = 0;
};

// The reactive limit at which a plant stands.
enum class Bound : std::int8_t { lower = -1, none, upper };

class Topology {
public:
    explicit Topology(const Grid& grid);

    // Applies a scenario's outages, and a contingency on top of them. No plant is left at a bound.
    void apply(const Scenario& scenario, const Contingency* contingency = nullptr, Pieces kept = Pieces::largest);
    void reset();
    // Works out the unchanged case itself.
    void assign_every_node();
    void set_bound(int plant, Bound bound);

    bool unchanged() const { return touched.empty() && units_off.empty(); }
    bool has_slack() const { return has_slack_; }
    bool unit_is_live(int unit) const { return grid_->units[unit].live && !units_off.contains(unit); }
    bool converter_is_live(int index) const { return grid_->converters[index].live && !converters_off.contains(index); }
    bool node_is_live(int node) const;
    bool is_slack_bus(int node) const { return is_pin(equations_[2 * node]) && node_is_live(node); }
    bool plant_is_running(int plant) const;
    // It runs, and follows its group's level rather than its own voltage or a bound.
    bool plant_is_sharing(int plant) const;
    bool reaches_regulated_bus(int plant) const;
    bool group_is_regulating(int group) const;
    // Those at the bus do, or those of a group.
    bool units_hold_voltage(int node) const;
    bool voltage_is_held(int node) const;
    int equation(int row, int block) const {
        if (block == 2) return equations_[row];
        return is_pin(equations_[2 * row]) || !grid_->is_ac_bus(row) ? pin(row) : row;
    }
    // The row that pins a variable of the 2x2 models, or -1.
    int pinning_row(int variable) const;

    const std::vector<int>& equations() const { return equations_; }
    const std::vector<double>& setpoints() const { return setpoints_; }
    // One per island of the unchanged case, and then those of further pieces.
    const std::vector<int>& slack_units() const { return slack_units_; }
    const std::vector<Bound>& bounds() const { return bounds_; }
    // What the contingency takes away, beyond the scenario.
    std::span<const int> lost_units() const { return units_off.from(scenario_units_off_); }
    std::span<const int> lost_nodes() const { return cut_off.from(scenario_cut_off_); }
    // Of the first so many opened branches.
    CycleBasis cycle_basis(int count) const;
    const Contingency* contingency() const { return contingency_; }
    // The contingency's change in the conductance and susceptance at a node.
    std::complex<double> shunt_change(int node) const;

    IndexSet opened, units_off, converters_off, cut_off;
    IndexSet touched;  // nodes whose rows may differ from the unchanged case's
    OwnValues p_max, ratings;

private:
    void open(int branch);
    void switch_off(int unit);
    // By the branches opened from this position on.
    bool may_be_split(int first = 0) const;
    void add(const Contingency& contingency, const std::vector<double>& load_mw);
    void find_pieces(const std::vector<double>& load_mw);
    void keep_largest_pieces();
    void keep_supplied_pieces();
    void flood(int seed, int piece);
    void cut(int node);
    template <class Eligible>
    int best_slack(int island, int reference_node, Eligible&& eligible) const;
    void choose_slack(int island, bool prefers_reference);
    void assign_touched();
    void assign_bus(int node);
    void assign_group(int group);
    void assign_dc_side();
    void assign_converter(int index, bool takes_over);
    void set_pin(int row, int variable, double setpoint);

    const Grid* grid_;
    const Contingency* contingency_ = nullptr;
    bool has_slack_ = true, has_bounds_ = false, has_live_pieces_ = false;
    int scenario_units_off_ = 0, scenario_cut_off_ = 0;
    std::vector<Bound> bounds_;
    std::vector<int> equations_, slack_units_;
    std::vector<double> setpoints_;

    struct Piece {
        int island, size;
        double load;
    };
    std::vector<int> piece_of_, ac_piece_of_, queue_, best_piece_;
    std::vector<Piece> pieces_;
};

}  // namespace atcfast
