// A study from Python, checked against its grid.
#include "bindings/common.hpp"

namespace atcfast {
namespace {

void read_participants(const py::object& setup, const Grid& grid, Study& study) {
    const Columns participants(setup.attr("participants"), "kind");
    participants.fill(study.participants, &Participant::kind, "kind", 0, 6);
    participants.fill(study.participants, &Participant::variable, "variable", 0, 2 * grid.node_count());
    participants.fill(study.participants, &Participant::element, "element");
    participants.fill(study.participants, &Participant::participation, "participation");
    participants.fill(study.participants, &Participant::lower, "lower");
    participants.fill(study.participants, &Participant::upper, "upper");
    for (const Participant& participant : study.participants) {
        const int element = participant.element;
        if (participant.kind <= Participant::Kind::sink_unit)
            require(element >= 0 && element < length(grid.units) && grid.units[element].live &&
                        participant.variable == 2 * grid.units[element].node,
                    "participants");
        if (participant.kind >= Participant::Kind::converter_setpoint)
            require(element >= 0 && element < length(grid.converters), "participants");
    }
    study.control_starts = Columns(setup, "control_starts").indices("control_starts", 0, participants.size + 1);
    const auto& starts = study.control_starts;
    require(starts.size() > 1 && starts.front() == 0 && starts.back() == participants.size &&
                std::ranges::adjacent_find(starts, std::greater_equal{}) == starts.end(),
            "control_starts");
}

}  // namespace

// See atcfast/transfer/setup.py for the fields.
Study read_study(const py::object& setup, const Grid& grid) {
    Study study;
    for (auto [flag, name] : {std::pair{&study.mva_limits, "mva_limits"},
                              {&study.reactive_limits, "reactive_limits"},
                              {&study.keep_broken_limits, "keep_broken_limits"},
                              {&study.maximise_interface, "maximise_interface"}})
        *flag = setup.attr(name).cast<bool>();
    study.given_etc = setup.attr("given_etc").cast<double>();
    study.margins = setup.attr("margins").cast<double>();
    const auto read = [&]<class T>(std::vector<T>& target, const char* name, int size) {
        const auto values = Columns(setup, name).get(name);
        require(length(values) == size, name);
        for (double value : values) target.push_back(static_cast<T>(value));
    };
    read(study.ratings, "ratings", grid.branch_count());
    read(study.contingency_ratings, "contingency_ratings", grid.branch_count());
    read(study.variable_lower, "variable_lower", 2 * grid.node_count());
    read(study.variable_upper, "variable_upper", 2 * grid.node_count());
    read(study.p_max, "p_max", length(grid.units));
    read(study.island_matters, "island_matters", grid.islands);
    read(study.island_is_balanced, "island_is_balanced", grid.islands);
    read_participants(setup, grid, study);

    const auto read_terms = [&](const char* name, Measure::Kind kind, int end) {
        const Columns terms(setup.attr(name), "index");
        const auto indices = terms.indices("index", 0, end);
        const auto signs = terms.get("sign");
        for (int i = 0; i < terms.size; ++i) study.interface.push_back({{kind, indices[i]}, signs[i]});
    };
    read_terms("interface_ends", Measure::Kind::flow_p, 2 * grid.branch_count());
    read_terms("interface_variables", Measure::Kind::variable, grid.has_dc_side() ? 2 * grid.node_count() : 0);

    const int outages = setup.attr("outage_count").cast<int>();
    const Columns opened(setup, "opened_slots");
    const auto slots = opened.indices("opened_slots", 0, grid.ac_branches),
               owners = opened.indices("opened_by", 0, outages);
    std::vector<std::pair<int, int>> pairs;
    for (int i = 0; i < opened.size; ++i) pairs.emplace_back(owners[i], slots[i]);
    study.contingencies = Groups(outages, pairs);
    return study;
}

}  // namespace atcfast
