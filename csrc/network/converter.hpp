// A voltage-source converter behind its station, from the AC bus's voltage and the power it gives that bus.
// Phasors are measured from the AC bus's angle, so the current into the grid is (P - jQ) / V.
#pragma once

#include <array>

#include "network/branch_flow.hpp"

namespace atcfast {

// A value with its derivatives by the AC voltage, P, Q and the DC voltage.
struct Dual {
    double value = 0;
    std::array<double, 4> slope{};

    static Dual combine(double result, double da, const Dual& a, double db = 0, const Dual& b = {0, {}}) {
        Dual out{result};
        for (int i = 0; i < 4; ++i) out.slope[i] = da * a.slope[i] + db * b.slope[i];
        return out;
    }
    friend Dual operator+(const Dual& a, const Dual& b) { return combine(a.value + b.value, 1, a, 1, b); }
    friend Dual operator-(const Dual& a, const Dual& b) { return combine(a.value - b.value, 1, a, -1, b); }
    friend Dual operator+(double a, const Dual& b) { return combine(a + b.value, 1, b); }
    friend Dual operator*(double a, const Dual& b) { return combine(a * b.value, a, b); }
    friend Dual operator*(const Dual& a, const Dual& b) { return combine(a.value * b.value, b.value, a, a.value, b); }
    friend Dual operator/(const Dual& a, const Dual& b) {
        const double ratio = a.value / b.value;
        return combine(ratio, 1 / b.value, a, -ratio / b.value, b);
    }
    friend Dual root(const Dual& a) {
        const double result = std::sqrt(a.value);
        return combine(result, result > 0 ? 0.5 / result : 0, a);
    }
};

inline Dual by_sign(const Dual& sign, const Dual& positive, const Dual& other) {
    return sign.value > 0 ? positive : other;
}

template <class T>
T by_sign(T sign, T positive, T other) {
    return sign > 0 ? positive : other;
}

template <class T>
struct Station {
    Station(const Converter& converter, T ac_voltage, T p, T q, T dc_voltage) : data(converter), vdc(dc_voltage) {
        const T in_phase = p / ac_voltage, lagging = q / ac_voltage;
        voltage_re = data.a.real() * ac_voltage + data.b.real() * in_phase + data.b.imag() * lagging;
        voltage_im = data.a.imag() * ac_voltage + data.b.imag() * in_phase - data.b.real() * lagging;
        current_re = data.c.real() * ac_voltage + data.d.real() * in_phase + data.d.imag() * lagging;
        current_im = data.c.imag() * ac_voltage + data.d.imag() * in_phase - data.d.real() * lagging;
    }

    T voltage() const { return root(voltage_re * voltage_re + voltage_im * voltage_im); }
    T modulation() const { return data.modulation_factor * voltage() / vdc; }
    T current_squared() const { return current_re * current_re + current_im * current_im; }
    T ac_power() const { return voltage_re * current_re + voltage_im * current_im; }
    T loss() const {
        const T squared = current_squared();
        return data.loss_constant + data.loss_linear * root(squared) +
               by_sign(ac_power(), data.loss_to_ac * squared, data.loss_to_dc * squared);
    }
    T taken_from_dc() const { return ac_power() + loss(); }

    const Converter& data;
    T vdc, voltage_re, voltage_im, current_re, current_im;
};

// In the order of Dual::slope.
inline std::array<int, 4> station_variables(const Converter& converter) {
    return {2 * converter.ac_node + 1, 2 * converter.node, 2 * converter.node + 1, 2 * converter.dc_node + 1};
}

template <class Array>
auto station_at(const Converter& converter, const Array& x) {
    const auto index = station_variables(converter);
    return Station(converter, x[index[0]], x[index[1]], x[index[2]], x[index[3]]);
}

inline Station<Dual> station_slopes(const Converter& converter, Strided x) {
    const auto index = station_variables(converter);
    return {converter,
            {x[index[0]], {1, 0, 0, 0}},
            {x[index[1]], {0, 1, 0, 0}},
            {x[index[2]], {0, 0, 1, 0}},
            {x[index[3]], {0, 0, 0, 1}}};
}

}  // namespace atcfast
