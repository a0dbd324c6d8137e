// What the bindings see of the kernels.
//
// The kernels are built once per instruction set, each into a library of its own, so that no inline function built
// for one can be linked into another. Nothing declared here depends on the width of a Pack.
#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "atcfast.h"
#include "opf/study.hpp"
#include "sweep/parallel.hpp"
#include "sweep/sampler.hpp"

namespace atcfast {

inline constexpr int kConverterColumns = 8;  // P, Q, P into the DC grid, loss, voltage, angle, current, modulation

// Arrays of scenarios x elements in the case's row order and the user's units, zeroed beforehand. A null one is
// not wanted.
struct FlowTable {
    double *vm, *va, *p_from, *q_from, *p_to, *q_to, *unit_p, *unit_q;
    double *dc_v, *dc_p_from, *dc_p_to, *converters;
};

enum class Status : std::uint8_t { ok, violated, islanded, unbalanced, diverged, failed };

// One scenario's answer in MW. `limit` names what stopped or broke it; see Problem::limit_code.
struct Answer {
    Status status;
    std::int64_t limit;
    double atc, ttc, etc, transfer, load_lost;
};

struct AnswerTable {
    std::uint8_t* status;
    std::int64_t* limit;
    double *atc, *ttc, *etc, *transfer, *load_lost;
};

struct Report {
    struct Limit {
        std::int64_t code;
        double level, bound, price;
    };
    struct Loading {
        std::int64_t code;
        double before, after, rating;
    };

    Answer answer;
    std::vector<Limit> limits;      // binding, or the broken one
    std::vector<Loading> loadings;  // the branches nearest their ratings, each after its worst outage
    std::vector<double> mover_changes;
    std::vector<int> skipped_outages;
};

struct IgnoredLimits {
    std::vector<std::int64_t> codes;
    std::vector<double> levels, bounds;
};

enum class QpResult { solved, infeasible, stalled };

// The problem of opf/qp.hpp in plain arrays, and its answer.
struct PlainQp {
    std::vector<double> gain, reach, lower, upper, rows, bounds;
    std::vector<int> kinds;
    std::vector<double> multipliers, solution;
};

// Another solver's attempt at a QP, which gives the kernels a warm start. As a last resort, its result stands.
using OutsideSolver = std::function<QpResult(PlainQp&, bool last_resort)>;

// Per tracked limit: how far it is broken, or a balance's value, and a row of its slopes.
struct ProbeReading {
    std::vector<double> lower, upper;
    double objective;
    std::vector<double> gradient, excess, rows;
    std::vector<int> is_balance;
};

// A scenario's ac state as a function of the controls, with exact slopes, for another optimiser to steer.
struct AnyProbe {
    virtual ~AnyProbe() = default;
    // False when the scenario's status is settled at zero transfer.
    virtual bool start(Interrupt& interrupt) = 0;
    virtual bool move_to(const std::vector<double>& moves, Interrupt& interrupt) = 0;
    // Tracks limits that the present point breaks after outages not yet in use.
    virtual void survey(Interrupt& interrupt) = 0;
    virtual ProbeReading read() const = 0;
    // Takes the present point as the answer if it is feasible.
    virtual Report finish(const FlowTable& table, Interrupt& interrupt) = 0;
};

struct AnyStepper {
    virtual ~AnyStepper() = default;
    // Bad input gives an error code; only the interrupt and a lack of memory throw.
    virtual atcfast_error step(const atcfast_scenario& given, Interrupt& interrupt, atcfast_answer& answer) = 0;
    virtual const atcfast_engine* handle() const = 0;
};

// A study on a grid. It must outlive its probes and steppers.
struct AnyProblem {
    virtual ~AnyProblem() = default;
    virtual const Grid& grid() const = 0;
    virtual IgnoredLimits ignored_limits() const = 0;
    // Writes the limit point to row 0 of the table.
    virtual Report atc(const Scenario& scenario, const OutsideSolver& outside, const FlowTable& table,
                       Interrupt& interrupt) = 0;
    // With `phase_seconds`, runs on one thread and times the phases of a sample.
    virtual void sweep(const ScenarioSource& source, std::int64_t start, std::int64_t count, int threads,
                       Interrupt& interrupt, const AnswerTable& table, std::vector<double>* phase_seconds) = 0;
    virtual std::unique_ptr<AnyProbe> make_probe(Scenario scenario) const = 0;
    virtual std::unique_ptr<AnyStepper> make_stepper() = 0;
};

// A model of a grid with its factorisations.
struct AnyFlowModel {
    virtual ~AnyFlowModel() = default;
    virtual const Grid& grid() const = 0;
    // Sets steps[i] to the steps that scenario i took, or to -1 where it has no solution.
    virtual void solve(const ScenarioSource& source, std::int64_t count, bool reactive_limits, int threads,
                       Interrupt& interrupt, const FlowTable& table, std::int32_t* steps) const = 0;

    int weak_node = -1;  // a pivot that must come later in the order
    int base_steps = 0;
};

// Any matrix on the grid's pattern, by buses in the case's order.
struct AnyFactor {
    virtual ~AnyFactor() = default;
    // `in` and `out` hold `count` rows of `width` numbers.
    virtual void solve(const double* in, double* out, std::int64_t count, int threads, Interrupt& interrupt) const = 0;

    int width = 0, weak_node = -1;
};

struct MatrixEntries {
    int block;
    std::span<const int> rows, columns;
    std::span<const double> values;
};

struct Kernels {
    void (*complete)(Grid&);
    // `starts` are first guesses for the unchanged case's ac power flow, tried in turn.
    std::shared_ptr<AnyFlowModel> (*make_flow_model)(std::shared_ptr<const Grid>, Model,
                                                     const std::vector<std::vector<double>>& starts);
    std::unique_ptr<AnyProblem> (*make_problem)(std::shared_ptr<const AnyFlowModel>, Study, Interrupt&);
    std::unique_ptr<AnyFactor> (*make_factor)(std::shared_ptr<const Grid>, const MatrixEntries&);
    std::unique_ptr<Sampler> (*make_sampler)(Uncertainty, std::uint64_t seed);
    QpResult (*solve_qp)(PlainQp&);
};

}  // namespace atcfast

// The one symbol that each kernel library exports.
extern "C" [[gnu::visibility("default")]] const atcfast::Kernels* atcfast_kernels();
