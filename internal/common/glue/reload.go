package glue

// Reload is what the gateway needs of an authenticator when it reloads its configuration. A function
// is nil if the authenticator has no such state.
type Reload struct {
	// InheritKeys copies the downloaded keys of each issuer that previous has too. It must be called
	// before the authenticator is used.
	InheritKeys func(previous Parts)

	// RefreshKeys starts a download of every issuer's keys, and does not wait for it.
	RefreshKeys func()

	// EmptyCache forgets the cached tokens. The authenticator goes on working.
	EmptyCache func()

	// IdPMetadata returns the last document that was downloaded, or nil.
	IdPMetadata func() []byte

	// AwaitRetries waits until no logout is being retried. It must be called after the last request.
	AwaitRetries func()
}
