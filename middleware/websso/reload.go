package websso

import "github.com/upvsauth/upvsauth/internal/common/glue"

// forReload returns what the gateway needs when it reloads its configuration.
func (s *SSO) forReload() glue.Reload {
	return glue.Reload{IdPMetadata: s.idp.Downloaded, AwaitRetries: s.sessions.awaitRetries}
}

func (s *sessions) awaitRetries() {
	s.ownLogouts.Wait()
	s.idpLogouts.Wait()
	s.hookCalls.Wait() // last, because a retried logout calls OnLogout
}
