// The mock device has no complex numbers.
template <class T> struct complex;
