// The kernels' enumerations and constants. Python has no copy of its own.
#include "bindings/common.hpp"

namespace atcfast {
namespace {

template <class Enum>
void add_enum(py::module_& module, const char* name, std::initializer_list<std::pair<const char*, Enum>> members) {
    py::native_enum<Enum> bound(module, name, "enum.IntEnum");
    for (const auto& [member, value] : members) bound.value(member, value);
    bound.finalize();
}

}  // namespace

void bind_enums(py::module_& module) {
    using Role = Participant::Kind;
    add_enum<Model>(
        module, "Model",
        {{"dc", Model::dc}, {"linear_lossless", Model::linear_lossless}, {"linear", Model::linear}, {"ac", Model::ac}});
    add_enum<NodeType>(module, "NodeType",
                       {{"load", NodeType::load},
                        {"voltage", NodeType::voltage},
                        {"reference", NodeType::reference},
                        {"direct", NodeType::direct},
                        {"converter", NodeType::converter},
                        {"control", NodeType::control}});
    add_enum<Pieces>(module, "Pieces", {{"largest", Pieces::largest}, {"supplied", Pieces::supplied}});
    add_enum<ActiveControl>(
        module, "ActiveControl",
        {{"power", ActiveControl::power}, {"voltage", ActiveControl::voltage}, {"droop", ActiveControl::droop}});
    add_enum<Role>(module, "ParticipantKind",
                   {{"source_unit", Role::source_unit},
                    {"sink_unit", Role::sink_unit},
                    {"sink_load", Role::sink_load},
                    {"unit_voltage", Role::unit_voltage},
                    {"converter_setpoint", Role::converter_setpoint},
                    {"converter_droop", Role::converter_droop}});
    add_enum<Objective>(
        module, "Objective",
        {{"transfer", Objective::transfer}, {"interface", Objective::interface}, {"delivered", Objective::delivered}});
    add_enum<OnViolation>(
        module, "OnViolation",
        {{"ignore", OnViolation::ignore}, {"hold", OnViolation::hold}, {"block", OnViolation::block}});
    add_enum<Status>(module, "Status",
                     {{"ok", Status::ok},
                      {"violated", Status::violated},
                      {"islanded", Status::islanded},
                      {"unbalanced", Status::unbalanced},
                      {"diverged", Status::diverged},
                      {"failed", Status::failed}});
    add_enum<LimitKind>(module, "LimitKind",
                        {{"branch", LimitKind::branch},
                         {"voltage", LimitKind::voltage},
                         {"reactive", LimitKind::reactive},
                         {"dc_voltage", LimitKind::dc_voltage},
                         {"dc_branch", LimitKind::dc_branch},
                         {"converter_voltage", LimitKind::converter_voltage},
                         {"converter_current", LimitKind::converter_current},
                         {"modulation", LimitKind::modulation},
                         {"converter_p", LimitKind::converter_p},
                         {"converter_q", LimitKind::converter_q},
                         {"angle", LimitKind::angle},
                         {"voltage_deviation", LimitKind::voltage_deviation},
                         {"no_solution", LimitKind::no_solution},
                         {"flowgate", LimitKind::flowgate}});
    add_enum<atcfast_limit>(module, "Cause",
                            {{"none", ATCFAST_LIMIT_NONE},
                             {"source", ATCFAST_LIMIT_SOURCE},
                             {"sink", ATCFAST_LIMIT_SINK},
                             {"collapse", ATCFAST_LIMIT_COLLAPSE}});
    add_enum<atcfast_error>(module, "StepError",
                            {{"size", ATCFAST_ERROR_SIZE},
                             {"load", ATCFAST_ERROR_LOAD},
                             {"output", ATCFAST_ERROR_OUTPUT},
                             {"outage", ATCFAST_ERROR_OUTAGE},
                             {"memory", ATCFAST_ERROR_MEMORY}});
    add_enum<RowKind>(module, "RowKind",
                      {{"at_most", RowKind::at_most}, {"equal", RowKind::equal}, {"soft", RowKind::soft}});
    add_enum<QpResult>(
        module, "QpResult",
        {{"solved", QpResult::solved}, {"infeasible", QpResult::infeasible}, {"stalled", QpResult::stalled}});
    module.attr("ABI_VERSION") = ATCFAST_ABI_VERSION;
    module.attr("CONVERTER_COLUMNS") = kConverterColumns;
    module.attr("BROKEN_BY") = kBrokenBy;
    module.attr("LARGEST_ROOM") = kLargestRoom;
    module.attr("TIE_BREAK") = kTieBreak;
}

}  // namespace atcfast
