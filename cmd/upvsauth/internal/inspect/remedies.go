package inspect

import (
	"regexp"
	"strings"
)

// remedy says what to change when a service refuses a SAML message.
type remedy struct {
	cause   string // as the help shows it
	pattern string // finds the cause in an error's text
	advice  string // wrapped for a terminal
}

var remedies = []remedy{
	{"signed with a certificate that is not in the metadata", `not in the metadata|does not verify([^:]|$)`,
		`The IdP has a new certificate, or the metadata is another environment's.
Replace IdPMetadata (saml.idp_metadata); with IdPMetadataURL, call
RefreshIdPMetadata or restart. While the IdP changes its certificate, give
its other file as RolloverIdPMetadata (saml.rollover_idp_metadata).`},
	{"a certificate that is valid only from ... to ...", `valid only from`,
		`The IdP's metadata is out of date, or the clock is wrong.
AllowExpiredCertificates (saml.allow_expired_certificates) keeps logins
going until the new metadata arrives.`},
	{"another Issuer", `another Issuer`,
		`The metadata is another environment's. Replace IdPMetadata
(saml.idp_metadata).`},
	{"the signature uses SHA-1", `uses SHA-1`,
		`Ask NASES for SHA-256, or set AllowSHA1 (saml.allow_sha1).`},
	{"... is an unsupported algorithm", `is an unsupported algorithm`,
		`Ask NASES to sign with RSA-SHA256, a SHA-256 digest and exclusive
canonicalization. There is no switch for this.`},
	{"only the assertion is signed, ... is not signed", `only the assertion is signed|is not signed`,
		`Ask NASES to sign the message itself. There is no switch for this.`},
	{"another Destination, another Recipient, meant for another audience", `another (Destination|Recipient|audience)`,
		`BaseURL, Paths and EntityID (public_url, saml.paths and saml.entity_id)
must be exactly the registered ones.`},
	{"has expired, is not yet valid", `has expired|not yet valid`,
		`Synchronise the clock. If yours is right, tell NASES that the IdP's is not.`},
	{"its unverified status is ...", `its unverified status`,
		`The message failed a check, so anyone could have written that status. If
the IdP did, it is the reason for its refusal.`},
	{"... is not supported", `not supported`,
		`Ask NASES for the usual form; see "go doc ./internal/sso/saml2".`},
	{"cannot be decrypted", `cannot be decrypted`,
		`The registered encryption certificate is not that of EncryptionKey
(saml.encryption). Use the registered key, or register this one.`},
	{"cipher is neither AES-GCM nor AES-CBC", `cipher is neither`,
		`The IdP used 3DES. Ask for AES.`},
	{"unsolicited", `unsolicited`,
		`The login did not start at this service. Link to its login URL.`},
	{"the answer comes too late, or to another browser", `too late, or to another browser`,
		`Finish within 30 minutes, in the same browser, and allow cookies. The
registered URLs must have the host of BaseURL (public_url).`},
	{"claims: ... is missing", `claims: .* is missing`,
		`The IdP does not release that attribute to this service.`},
}

// RemediesHelp lists every cause with its remedy, for a command's help.
func RemediesHelp() string {
	var help strings.Builder
	for _, r := range remedies {
		help.WriteString("\n  " + r.cause + "\n      " + strings.ReplaceAll(r.advice, "\n", "\n      "))
	}
	return help.String()
}

// Remedies returns the advice for each cause that the text of an error names.
func Remedies(text string) (advice []string) {
	for _, r := range remedies {
		if regexp.MustCompile(r.pattern).MatchString(text) {
			advice = append(advice, strings.ReplaceAll(r.advice, "\n", " "))
		}
	}
	return advice
}
