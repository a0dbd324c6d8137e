#include "network/topology.hpp"

#include <algorithm>
#include <tuple>

namespace atcfast {
namespace {

constexpr int kAnyReference = -1, kNoReference = -2;

}  // namespace

Topology::Topology(const Grid& grid)
    : opened(grid.branch_count()),
      units_off(length(grid.units)),
      converters_off(length(grid.converters)),
      cut_off(grid.node_count()),
      touched(grid.node_count()),
      p_max(length(grid.units)),
      ratings(grid.branch_count()),
      grid_(&grid),
      bounds_(grid.plants.size()),
      equations_(grid.base_equations),
      slack_units_(grid.base_slack_units),
      setpoints_(grid.base_setpoints) {}

void Topology::reset() {
    contingency_ = nullptr;
    p_max.given.clear();
    ratings.given.clear();
    scenario_units_off_ = scenario_cut_off_ = 0;
    if (std::exchange(has_bounds_, false))
        for (int p = 0; p < length(bounds_); ++p) {
            const int row = 2 * grid_->plants[p].node + 1;
            equations_[row] = grid_->base_equations[row];
            bounds_[p] = Bound::none;
        }
    if (unchanged()) return;
    for (int node : touched)
        for (int row : {2 * node, 2 * node + 1}) {
            equations_[row] = grid_->base_equations[row];
            setpoints_[row] = grid_->base_setpoints[row];
        }
    for (IndexSet* set : {&opened, &units_off, &converters_off, &cut_off, &touched}) set->clear();
    slack_units_ = grid_->base_slack_units;
    has_slack_ = true;
    has_live_pieces_ = false;
}

void Topology::apply(const Scenario& scenario, const Contingency* contingency, Pieces kept) {
    reset();
    const Grid& grid = *grid_;
    for (const auto& [unit, mw] : scenario.p_max)
        if (grid.units[unit].live) p_max.set(unit, mw / grid.base_mva);
    for (const auto& [row, mw] : scenario.ratings)
        if (const int k = grid.branch_slots[row]; k >= 0) ratings.set(k, mw > 0 ? mw / grid.base_mva : kInfinity);
    if (!scenario.has_outages() && !contingency) return;
    const std::vector<double>& load_mw = scenario.load_mw.empty() ? grid.bus_load_mw : scenario.load_mw;
    for (int row : scenario.branch_outages) open(grid.branch_slots[row]);
    for (int row : scenario.dc_branch_outages) open(grid.dc_line_slots[row]);
    for (int unit : scenario.gen_outages) switch_off(unit);
    for (int index : scenario.converter_outages)
        if (grid.converters[index].live) converters_off.insert(index);
    const bool is_split = may_be_split();
    if (is_split) find_pieces(load_mw);
    if (is_split && kept == Pieces::supplied) {
        keep_supplied_pieces();
    } else {
        if (is_split) keep_largest_pieces();
        for (int island = 0; island < grid.islands; ++island)
            if (units_off.contains(slack_units_[island])) choose_slack(island, true);
    }
    scenario_units_off_ = units_off.size();
    scenario_cut_off_ = cut_off.size();
    if (contingency && has_slack_) add(*contingency, load_mw);
    assign_touched();
}

void Topology::add(const Contingency& contingency, const std::vector<double>& load_mw) {
    contingency_ = &contingency;
    const int opened_before = opened.size();
    for (int branch : contingency.branches) open(branch);
    for (int unit : contingency.units) switch_off(unit);
    for (int node : contingency.nodes) cut(node);
    for (const Contingency::Change& change : contingency.shunts) touched.insert(change.index);
    if (opened.size() > opened_before && may_be_split(opened_before)) {
        find_pieces(load_mw);
        keep_largest_pieces();
    }
    for (int island = 0; island < grid_->islands; ++island)
        if (units_off.contains(slack_units_[island])) choose_slack(island, false);
}

void Topology::assign_touched() {
    const Grid& grid = *grid_;
    // A group's plants hold their own voltages once they are parted from its bus.
    const bool is_split = has_live_pieces_ || !cut_off.empty();
    for (int p = 0; is_split && p < grid.grouped_plants; ++p)
        if (!reaches_regulated_bus(p)) touched.insert(grid.plants[p].node);
    for (int position = 0, count = touched.size(); position < count; ++position)
        if (grid.is_ac_bus(touched[position])) assign_bus(touched[position]);
    for (int position = 0, count = touched.size(); grid.grouped_plants > 0 && position < count; ++position)
        if (const int p = grid.plant_at[touched[position]]; p >= 0 && p < grid.grouped_plants)
            assign_group(grid.plants[p].group);
    if (grid.has_dc_side()) assign_dc_side();
}

void Topology::assign_every_node() {
    for (int island = 0; island < grid_->islands; ++island) choose_slack(island, true);
    for (int node : grid_->bus_nodes) touched.insert(node);
    assign_touched();
}

void Topology::set_bound(int plant, Bound bound) {
    if (std::exchange(bounds_[plant], bound) == bound) return;
    has_bounds_ = true;
    const Plant& data = grid_->plants[plant];
    if (data.group >= 0 && reaches_regulated_bus(plant)) return assign_group(data.group);
    const int row = 2 * data.node + 1;
    equations_[row] = bound == Bound::none ? pin(row) : row;
}

bool Topology::plant_is_running(int plant) const {
    return std::ranges::any_of(grid_->units_at[grid_->plants[plant].node],
                               [&](int unit) { return !units_off.contains(unit); });
}

bool Topology::reaches_regulated_bus(int plant) const {
    const int node = grid_->plants[plant].node, regulated = grid_->groups[grid_->plants[plant].group].regulated;
    return !cut_off.contains(regulated) && (!has_live_pieces_ || ac_piece_of_[node] == ac_piece_of_[regulated]);
}

bool Topology::plant_is_sharing(int plant) const {
    return plant < grid_->grouped_plants && bounds_[plant] == Bound::none && plant_is_running(plant) &&
           reaches_regulated_bus(plant);
}

bool Topology::group_is_regulating(int group) const {
    const ControlGroup& data = grid_->groups[group];
    return equations_[2 * data.node + 1] == pin(2 * data.regulated + 1);
}

void Topology::assign_group(int group) {
    const ControlGroup& data = grid_->groups[group];
    const bool regulates = std::ranges::any_of(grid_->group_plants[group], [&](int p) { return plant_is_sharing(p); });
    const int level = 2 * data.node + 1;
    if (regulates && group_is_regulating(group)) return;
    touched.insert(data.node);
    set_pin(level - 1, level - 1, 0);
    regulates ? set_pin(level, 2 * data.regulated + 1, data.voltage) : set_pin(level, level, 0);
}

std::complex<double> Topology::shunt_change(int node) const {
    std::complex<double> sum;
    if (!contingency_) return sum;
    const std::complex<double> whole(grid_->nodes[node].shunt_g, grid_->nodes[node].shunt_b);
    for (const Contingency::Change& change : contingency_->shunts)
        if (change.index == node) sum += (change.scale - 1) * whole + std::complex(change.p, change.q);
    return sum;
}

bool Topology::node_is_live(int node) const {
    if (grid_->is_ac_bus(node)) return grid_->nodes[node].island >= 0 && !cut_off.contains(node);
    if (grid_->nodes[node].type == NodeType::converter) return converter_is_live(grid_->converters_at[node][0]);
    if (grid_->nodes[node].type == NodeType::control) return true;
    // A DC bus is dead when its voltage is pinned although no converter is there to hold it.
    return !voltage_is_held(node) ||
           std::ranges::any_of(grid_->converters_at[node], [&](int index) { return converter_is_live(index); });
}

bool Topology::units_hold_voltage(int node) const {
    if (const int group = grid_->group_at[node]; group >= 0 && group_is_regulating(group)) return true;
    return grid_->plant_at[node] >= 0 && is_pin(equations_[2 * node + 1]) && plant_is_running(grid_->plant_at[node]);
}

bool Topology::voltage_is_held(int node) const { return pinning_row(2 * node + 1) >= 0; }

int Topology::pinning_row(int variable) const {
    for (int row : {variable, variable ^ 1})
        if (equations_[row] == pin(variable)) return row;
    if (const int group = grid_->group_at[variable / 2]; group >= 0 && variable & 1 && group_is_regulating(group))
        return 2 * grid_->groups[group].node + 1;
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

CycleBasis Topology::cycle_basis(int count) const {
    CycleBasis basis;
    for (int position = 0; position < count; ++position) basis.add(grid_->cycle_labels[opened[position]]);
    return basis;
}

bool Topology::may_be_split(int first) const {
    CycleBasis basis = cycle_basis(first);
    return std::ranges::any_of(opened.from(first),
                               [&](int k) { return k < grid_->ac_branches && !basis.add(grid_->cycle_labels[k]); });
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

void Topology::find_pieces(const std::vector<double>& load_mw) {
    const Grid& grid = *grid_;
    piece_of_.assign(grid.node_count(), -1);
    pieces_.clear();
    for (int bus = 0; bus < length(grid.bus_nodes); ++bus) {
        const int node = grid.bus_nodes[bus], island = grid.nodes[node].island;
        if (island < 0 || cut_off.contains(node)) continue;
        if (piece_of_[node] < 0) {
            flood(node, length(pieces_));
            pieces_.push_back({island, length(queue_), 0.0});
        }
        pieces_[piece_of_[node]].load += load_mw[bus];
    }
}

void Topology::keep_largest_pieces() {
    const Grid& grid = *grid_;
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

// Each piece gets the slack that it would have as an island of a case of its own.
void Topology::keep_supplied_pieces() {
    const Grid& grid = *grid_;
    has_live_pieces_ = true;
    ac_piece_of_ = piece_of_;
    for (int unit : slack_units_) touched.insert(grid.units[unit].node);
    slack_units_.assign(grid.islands, -1);
    best_piece_.clear();
    for (int piece = 0; piece < length(pieces_); ++piece) {
        const int island = pieces_[piece].island;
        const int slack = best_slack(island, kAnyReference, [&](int node) { return piece_of_[node] == piece; });
        best_piece_.push_back(slack);
        if (slack < 0) continue;
        touched.insert(grid.units[slack].node);
        if (slack_units_[island] < 0) slack_units_[island] = slack;
        else slack_units_.push_back(slack);
    }
    has_slack_ = std::ranges::find(slack_units_, -1) == slack_units_.end();
    for (int node = 0; node < grid.node_count(); ++node)
        if (piece_of_[node] >= 0 && best_piece_[piece_of_[node]] < 0) cut(node);
}

void Topology::cut(int node) {
    cut_off.insert(node);
    touched.insert(node);
    for (int end : grid_->ends_at[node]) open(end / 2);
    for (int unit : grid_->units_at[node]) switch_off(unit);
    for (int index : grid_->converters_at[node])
        if (grid_->converters[index].live) converters_off.insert(index);
}

// The first running unit at the reference bus, or else the regulating unit with the largest Pmax.
template <class Eligible>
int Topology::best_slack(int island, int reference_node, Eligible&& eligible) const {
    const Grid& grid = *grid_;
    const auto rank = [&](int unit) {
        const int node = grid.units[unit].node;
        const bool at_reference =
            grid.nodes[node].type == NodeType::reference && (reference_node == kAnyReference || node == reference_node);
        return std::pair(at_reference, at_reference ? 0.0 : p_max.value_or(unit, grid.units[unit].p_max));
    };
    int best = -1;
    for (int unit : grid.island_units[island])
        if (const int node = grid.units[unit].node;
            unit_is_live(unit) && grid.can_regulate(node) && eligible(node) && (best < 0 || rank(unit) > rank(best)))
            best = unit;
    return best;
}

void Topology::choose_slack(int island, bool prefers_reference) {
    int& slack = slack_units_[island];
    const int reference = !prefers_reference ? kNoReference : slack < 0 ? kAnyReference : grid_->units[slack].node;
    slack = best_slack(island, reference, [](int) { return true; });
    if (slack >= 0) touched.insert(grid_->units[slack].node);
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
    const int plant = grid.plant_at[node];
    const bool holds_own = plant >= grid.grouped_plants || (plant >= 0 && !reaches_regulated_bus(plant));
    for (int unit : grid.units_at[node]) {
        if (units_off.contains(unit)) continue;
        if (holds_own) set_pin(voltage, voltage, grid.units[unit].voltage);  // the last unit's wins, as in MATPOWER
        if (unit == slack_units_[grid.nodes[node].island] ||
            (has_live_pieces_ && unit == best_piece_[ac_piece_of_[node]]))
            set_pin(angle, angle, grid.nodes[node].angle);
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
    const int plant = grid_->plant_at[converter.ac_node];
    setpoints_[active] = converter.p_set;
    setpoints_[reactive] = converter.q_set;
    if (takes_over || converter.active_control == ActiveControl::voltage) {
        set_pin(dc_balance, dc_balance + 1, converter.vdc_set);
        equations_[active] = dc_balance;
    } else if (converter.active_control == ActiveControl::droop) {
        equations_[active] = active;
    }
    if (converter.holds_ac_voltage && !voltage_is_held(converter.ac_node) && (plant < 0 || !plant_is_running(plant))) {
        set_pin(ac_balance, ac_balance, converter.vac_set);
        equations_[reactive] = ac_balance;
    }
}

}  // namespace atcfast
