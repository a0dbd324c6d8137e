// The intact ac states along a transfer in one direction, with the slack at its zero-transfer output.
//
// The transfer t moves the controls along one vector, and the sink follows along another by whatever the losses leave.
#pragma once

#include "opf/transfers.hpp"

namespace atcfast {

class TransferPath {
public:
    // The state must be at zero transfer, with its controls set up.
    TransferPath(Transfers<double>& transfers, std::vector<Pack> lead, std::vector<Pack> follow, double tolerance);

    // Lets the first step start from the unchanged case's limit point, and on its factorisation.
    void guide_by(const LimitPoint& point);
    // False where there is no high-voltage solution, or none is found from the nearest states solved so far.
    bool go(double transfer);
    double followed() const { return followed_; }

private:
    struct Waypoint {
        double transfer, followed;
        std::vector<double> x;
        std::vector<Bound> bounds;
    };

    void move(double transfer);
    void predict(double transfer);
    bool balance(double transfer);
    bool solve_bordered(double transfer);
    void retreat();

    Transfers<double>& transfers_;
    State<double>& state_;
    const std::vector<Pack> lead_, follow_;
    const double tolerance_;
    int slack_row_;
    double followed_ = 0, slack_per_followed_ = 1;
    bool is_near_nose_ = false;
    std::vector<Waypoint> solved_;
    std::optional<Waypoint> guide_;
    std::vector<double> x_;
    std::vector<Pack> target_;
};

// The plants' conditions for a scenario at a limit point: that point's, but where the scenario already differs from the
// unchanged case at zero transfer.
std::vector<Bound> bounds_near(const std::vector<Bound>& own, const std::vector<Bound>& unchanged,
                               const std::vector<Bound>& at_limit);

}  // namespace atcfast
