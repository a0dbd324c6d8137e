#include "network/topology.hpp"

#include <algorithm>
#include <tuple>

namespace atcfast {

Topology::Topology(const Grid& grid)
    : opened(grid.branch_count()),
      units_off(length(grid.units)),
      converters_off(length(grid.converters)),
      cut_off(grid.node_count()),
      touched(grid.node_count()),
      grid_(&grid),
      equations_(grid.base_equations),
      slack_units_(grid.base_slack_units),
      setpoints_(grid.base_setpoints) {}

void Topology::reset() {
    if (unchanged()) return;
    for (int node : touched)
        for (int row : {2 * node, 2 * node + 1}) {
            equations_[row] = grid_->base_equations[row];
            setpoints_[row] = grid_->base_setpoints[row];
        }
    for (IndexSet* set : {&opened, &units_off, &converters_off, &cut_off, &touched}) set->clear();
    slack_units_ = grid_->base_slack_units;
    has_slack_ = true;
}

void Topology::apply(const Scenario& scenario, std::span<const int> contingency) {
    reset();
    if (!scenario.has_outages() && contingency.empty()) return;
    const Grid& grid = *grid_;
    for (int row : scenario.branch_outages) open(grid.branch_slots[row]);
    for (int row : scenario.dc_branch_outages) open(grid.dc_line_slots[row]);
    for (int branch : contingency) open(branch);
    for (int unit : scenario.gen_outages) switch_off(unit);
    for (int index : scenario.converter_outages)
        if (grid.converters[index].live) converters_off.insert(index);
    if (may_be_split()) keep_largest_pieces(scenario.load_mw.empty() ? grid.bus_load_mw : scenario.load_mw);

    for (int island = 0; island < grid.islands; ++island)
        if (units_off.contains(slack_units_[island])) choose_slack(island);
    for (int node : touched)
        if (grid.is_ac_bus(node)) assign_bus(node);
    if (grid.has_dc_side()) assign_dc_side();
}

void Topology::assign_every_node() {
    for (int island = 0; island < grid_->islands; ++island) choose_slack(island);
    for (int node : grid_->bus_nodes) assign_bus(node);
    if (grid_->has_dc_side()) assign_dc_side();
}

void Topology::set_voltage_held(int node, bool held) {
    touched.insert(node);
    equations_[2 * node + 1] = held ? pin(2 * node + 1) : 2 * node + 1;
}

bool Topology::node_is_live(int node) const {
    if (grid_->is_ac_bus(node)) return grid_->nodes[node].island >= 0 && !cut_off.contains(node);
    if (grid_->nodes[node].type == NodeType::converter) return converter_is_live(grid_->converters_at[node][0]);
    // A DC bus is dead when its voltage is pinned although no converter is there to hold it.
    return !voltage_is_held(node) ||
           std::ranges::any_of(grid_->converters_at[node], [&](int index) { return converter_is_live(index); });
}

bool Topology::units_hold_voltage(int node) const {
    if (!grid_->can_regulate(node) || !is_pin(equations_[2 * node + 1])) return false;
    return std::ranges::any_of(grid_->units_at[node], [&](int unit) { return !units_off.contains(unit); });
}

bool Topology::voltage_is_held(int node) const { return pinning_row(2 * node + 1) >= 0; }

int Topology::pinning_row(int variable) const {
    for (int row : {variable, variable ^ 1})
        if (equations_[row] == pin(variable)) return row;
    return -1;
}

void Topology::open(int branch) {
    if (branch < 0 || !opened.insert(branch)) return;
    touched.insert(grid_->links[branch].from);
    touched.insert(grid_->links[branch].to);
}

void Topology::switch_off(int unit) {
    if (grid_->units[unit].live && units_off.insert(unit)) touched.insert(grid_->units[unit].node);
}

// A set of branches is a cut exactly when every cycle crosses it an even number of times. The labels hash the
// cycles through each branch, so labels that are independent over GF(2) prove that nothing is split.
bool Topology::may_be_split() const {
    std::uint64_t basis[64];
    int rank = 0;
    for (int branch : opened) {
        if (branch >= grid_->ac_branches) continue;
        std::uint64_t label = grid_->cycle_labels[branch];
        for (int i = 0; i < rank; ++i) label = std::min(label, label ^ basis[i]);
        if (label == 0) return true;
        basis[rank++] = label;
    }
    return false;
}

// Leaves the piece's nodes in queue_.
void Topology::flood(int seed, int piece) {
    piece_of_[seed] = piece;
    queue_.assign(1, seed);
    for (size_t next = 0; next < queue_.size(); ++next)
        for (int end : grid_->ends_at[queue_[next]]) {
            const Link& link = grid_->links[end / 2];
            const int neighbour = end & 1 ? link.from : link.to;
            if (piece_of_[neighbour] >= 0 || opened.contains(end / 2)) continue;
            piece_of_[neighbour] = piece;
            queue_.push_back(neighbour);
        }
}

void Topology::keep_largest_pieces(const std::vector<double>& load_mw) {
    const Grid& grid = *grid_;
    piece_of_.assign(grid.node_count(), -1);
    pieces_.clear();
    for (int bus = 0; bus < length(grid.bus_nodes); ++bus) {
        const int node = grid.bus_nodes[bus], island = grid.nodes[node].island;
        if (island < 0) continue;
        if (piece_of_[node] < 0) {
            flood(node, length(pieces_));
            pieces_.push_back({island, length(queue_), 0.0});
        }
        pieces_[piece_of_[node]].load += load_mw[bus];
    }
    best_piece_.assign(grid.islands, -1);
    for (int index = 0; index < length(pieces_); ++index) {
        const Piece& piece = pieces_[index];
        int& best = best_piece_[piece.island];
        if (best < 0 || std::tie(piece.load, piece.size) > std::tie(pieces_[best].load, pieces_[best].size))
            best = index;
    }
    for (int node = 0; node < grid.node_count(); ++node)
        if (piece_of_[node] >= 0 && piece_of_[node] != best_piece_[grid.nodes[node].island]) cut(node);
}

void Topology::cut(int node) {
    cut_off.insert(node);
    touched.insert(node);
    for (int end : grid_->ends_at[node]) open(end / 2);
    for (int unit : grid_->units_at[node]) switch_off(unit);
    for (int index : grid_->converters_at[node])
        if (grid_->converters[index].live) converters_off.insert(index);
}

void Topology::choose_slack(int island) {
    const Grid& grid = *grid_;
    const int previous = slack_units_[island];
    const auto rank = [&](int unit) {
        const int node = grid.units[unit].node;
        const bool at_reference =
            grid.nodes[node].type == NodeType::reference && (previous < 0 || node == grid.units[previous].node);
        return std::pair(at_reference, at_reference ? 0.0 : grid.units[unit].p_max);
    };
    int best = -1;
    for (int unit : grid.island_units[island])
        if (unit_is_live(unit) && grid.can_regulate(grid.units[unit].node) && (best < 0 || rank(unit) > rank(best)))
            best = unit;
    slack_units_[island] = best;
    if (best >= 0) touched.insert(grid.units[best].node);
    else has_slack_ = false;
}

void Topology::set_pin(int row, int variable, double setpoint) {
    equations_[row] = pin(variable);
    setpoints_[variable] = setpoint;
}

void Topology::assign_bus(int node) {
    const Grid& grid = *grid_;
    const int angle = 2 * node, voltage = angle + 1;
    if (!node_is_live(node)) {
        set_pin(angle, angle, 0);
        set_pin(voltage, voltage, 1);
        return;
    }
    equations_[angle] = angle;
    equations_[voltage] = voltage;
    if (!grid.can_regulate(node)) return;
    for (int unit : grid.units_at[node]) {
        if (units_off.contains(unit)) continue;
        set_pin(voltage, voltage, grid.units[unit].voltage);  // the last unit's wins, as in MATPOWER
        if (unit == slack_units_[grid.nodes[node].island]) set_pin(angle, angle, grid.nodes[node].angle);
    }
}

// A DC bus keeps its P balance in its first row, and its second pins the unused angle.
void Topology::assign_dc_side() {
    const Grid& grid = *grid_;
    for (const Converter& converter : grid.converters) {
        for (int node : {converter.node, converter.ac_node}) touched.insert(node);
        assign_bus(converter.ac_node);
        set_pin(2 * converter.node, 2 * converter.node, 0);
        set_pin(2 * converter.node + 1, 2 * converter.node + 1, 0);
    }
    piece_of_.assign(grid.node_count(), -1);
    for (int seed : grid.dc_bus_nodes) {
        if (piece_of_[seed] >= 0) continue;
        flood(seed, 0);
        int largest = -1;
        bool regulated = false;
        for (int node : queue_)
            for (int index : grid.converters_at[node]) {
                if (!converter_is_live(index)) continue;
                regulated |= grid.converters[index].active_control != ActiveControl::power;
                if (largest < 0 || std::pair(grid.converters[index].current_max, -index) >
                                       std::pair(grid.converters[largest].current_max, -largest))
                    largest = index;
            }
        for (int node : queue_) {
            touched.insert(node);
            equations_[2 * node] = 2 * node;
            set_pin(2 * node + 1, 2 * node, 0);
            if (largest < 0) set_pin(2 * node, 2 * node + 1, 1);
            for (int index : grid.converters_at[node])
                if (converter_is_live(index)) assign_converter(index, !regulated && index == largest);
        }
    }
}

void Topology::assign_converter(int index, bool takes_over) {
    const Converter& converter = grid_->converters[index];
    const int active = 2 * converter.node, reactive = active + 1;
    const int dc_balance = 2 * converter.dc_node, ac_balance = 2 * converter.ac_node + 1;
    setpoints_[active] = converter.p_set;
    setpoints_[reactive] = converter.q_set;
    if (takes_over || converter.active_control == ActiveControl::voltage) {
        set_pin(dc_balance, dc_balance + 1, converter.vdc_set);
        equations_[active] = dc_balance;
    } else if (converter.active_control == ActiveControl::droop) {
        equations_[active] = active;
    }
    if (converter.holds_ac_voltage && !is_pin(equations_[ac_balance])) {
        set_pin(ac_balance, ac_balance, converter.vac_set);
        equations_[reactive] = ac_balance;
    }
}

Range reactive_range(const Grid& grid, const Topology& topology, int node) {
    Range range{0, 0};
    for (int unit : grid.units_at[node]) {
        if (topology.units_off.contains(unit)) continue;
        range.lower += grid.units[unit].q_min;
        range.upper += grid.units[unit].q_max;
    }
    return range;
}

// Each unit sits at the same fraction of its range, as in MATPOWER. An open-ended range counts as a wide one.
ReactiveShare reactive_share(const Grid& grid, const Topology& topology, int unit) {
    if (!topology.unit_is_live(unit)) return {0, 0};
    const int node = grid.units[unit].node;
    if (!grid.can_regulate(node)) return {grid.units[unit].q, 0};
    constexpr double wide = 1e4;
    const auto lower = [&](int index) { return std::clamp(grid.units[index].q_min, -wide, wide); };
    const auto span = [&](int index) { return std::clamp(grid.units[index].q_max, -wide, wide) - lower(index); };
    double lowest = 0, whole_span = 0, count = 0;
    for (int other : grid.units_at[node]) {
        if (topology.units_off.contains(other)) continue;
        lowest += lower(other);
        whole_span += span(other);
        ++count;
    }
    const double share = whole_span > 0 ? span(unit) / whole_span : 1 / count;
    return {lower(unit) - share * lowest, share};
}

}  // namespace atcfast
