package middleware

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// namedCauses have a message that is more exact than their code's.
var namedCauses = []struct {
	cause   error
	message message
}{
	{glue.ErrBadLevel, badLevelInLink},
	{glue.ErrBadMaxAge, badMaxAgeInLink},
	{glue.ErrTookTooLong, loginTookTooLong},
	{glue.ErrLoggedOutMeanwhile, loggedOutMeanwhile},
}

// pageMessage is more exact than the code's own message, where we know more.
func pageMessage(refusal *Refusal, resend bool) message {
	switch {
	case resend && refusal.Code == CodeSubjectMismatch:
		return staleForm
	case resend && refusal.Code == CodeUnauthenticated:
		return formWithoutLogin
	case refusal.Code == CodeInsufficientAuthentication && refusal.missesLevel():
		return weakLogin
	case refusal.Code == CodeInsufficientAuthentication && refusal.asked.MaxAge != 0:
		return oldLogin
	case refusal.isFailedLogout():
		return logoutFailed
	case refusal.Code == CodeLoginInvalid, refusal.Code == CodeLoginExpired:
		for _, named := range namedCauses {
			if errors.Is(refusal.Cause, named.cause) {
				return named.message
			}
		}
	}
	return refusal.message()
}

// isFailedLogout is true when an outage has stopped a logout or a switch on its way to the IdP.
func (r *Refusal) isFailedLogout() bool {
	return r.Code == CodeUnavailable && (r.endpoint == "logout_start" || r.endpoint == "logout_onward" || r.endpoint == "switch")
}

func (r *Refusal) missesLevel() bool {
	return r.asked.Level.Known() && !r.level.Satisfies(r.asked.Level)
}

// figures names the level or the size limit that the request has missed, or returns "".
func figures(refusal *Refusal, labels pageLabels) string {
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](refusal.Cause); ok && refusal.Code == CodeTooLarge {
		return fmt.Sprintf(labels.SizeLimit, sizeInWords(tooLarge.Limit))
	}
	if refusal.Code != CodeInsufficientAuthentication && refusal.Code != CodeLoginRefused || !refusal.missesLevel() {
		return ""
	}
	text := fmt.Sprintf(labels.LevelNeeded, refusal.asked.Level)
	if refusal.level.Known() {
		text += " " + fmt.Sprintf(labels.LevelOfLogin, refusal.level)
	}
	return text
}

// sizeInWords uses the largest unit that gives a whole number, so that no limit is rounded up.
func sizeInWords(bytes int64) string {
	units := []struct {
		size int64
		name string
	}{{1 << 20, "MB"}, {1e6, "MB"}, {1 << 10, "kB"}, {1e3, "kB"}}
	for _, unit := range units {
		if bytes >= unit.size && bytes%unit.size == 0 {
			return fmt.Sprintf("%d\u00a0%s", bytes/unit.size, unit.name)
		}
	}
	return fmt.Sprintf("%d\u00a0B", bytes)
}
