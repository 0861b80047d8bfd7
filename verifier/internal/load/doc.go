// Package load has only tests and benchmarks. They run the verifier as a process of its
// own, sign in to it from many clients, and break what it stands on. They need Linux.
package load
