package testkit

import "os"

// FullSize reports whether the slow tests run at their full size, as they do in CI.
func FullSize() bool { return os.Getenv("UPVS_FULL_SIZE") != "" }

// Size chooses by [FullSize].
func Size[N int | uint64](quick, full N) N {
	if FullSize() {
		return full
	}
	return quick
}
