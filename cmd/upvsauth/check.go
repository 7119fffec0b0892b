package main

import (
	"crypto/x509"
	"fmt"
	"slices"
	"time"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/gateway"
	"github.com/upvsauth/upvsauth/internal/sso/idpmeta"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// expiryNotice is how long before the end of a certificate --check warns.
const expiryNotice = 30 * 24 * time.Hour

// check is "gateway --check", for a file that has loaded. It returns errFound if the dates of a
// certificate would stop every login. The gateway starts with such a file, because tokens and
// sessions may still work.
func (call invocation) check(name string, file *config.File, now time.Time) error {
	report := certificateReport{now: now}
	if file.SAML != nil {
		report.addIdP(file.SAML)
	}
	for _, cert := range gateway.OwnCertificates(file) {
		report.addOwn(cert, file)
	}
	for _, warning := range slices.Concat(file.Warnings(), report.warnings) {
		_, _ = fmt.Fprintf(call.out, "Warning: %s.\n", warning)
	}
	for _, fault := range report.faults {
		_, _ = fmt.Fprintf(call.out, "Fault: %s.\n", fault)
	}
	if len(report.faults) > 0 {
		_, _ = fmt.Fprintf(call.out, "The gateway starts with %s, but no one can log in. docs/runbooks/README.md says what to do.\n", name)
		return errFound
	}
	if file.SAML != nil && file.SAML.IdPMetadataURL != "" {
		_, _ = fmt.Fprintln(call.out, "The certificates at saml.idp_metadata_url are not checked here. /readyz checks them.")
	}
	_, err := fmt.Fprintf(call.out, "%s has no fault. Routes: %d.\n", name, len(file.Routes))
	return err
}

// certificateReport collects what is wrong with the dates of certificates. A fault stops every login.
type certificateReport struct {
	now              time.Time
	faults, warnings []string
}

// dates describes a certificate that is not valid or ends soon. For any other it returns "".
func (r *certificateReport) dates(cert *x509.Certificate) string {
	const layout = "2006-01-02 at 15:04 UTC"
	switch {
	case r.now.Before(cert.NotBefore):
		return "is not valid before " + cert.NotBefore.UTC().Format(layout)
	case r.now.After(cert.NotAfter):
		return "expired on " + cert.NotAfter.UTC().Format(layout)
	case cert.NotAfter.Sub(r.now) <= expiryNotice:
		return "expires on " + cert.NotAfter.UTC().Format(layout)
	}
	return ""
}

// addIdP judges the certificates of the two files together, because one that is accepted is enough.
func (r *certificateReport) addIdP(saml *websso.Config) {
	main := signingCertificates(saml.IdPMetadata)
	rollover := signingCertificates(saml.RolloverIdPMetadata)
	all := slices.Concat(main, rollover)
	anyAccepted := slices.ContainsFunc(all, func(cert *x509.Certificate) bool { return saml2.Accepted(cert, r.now, saml.AllowExpiredCertificates) })
	for i, cert := range all {
		dates := r.dates(cert)
		if dates == "" {
			continue
		}
		key := "saml.idp_metadata"
		if i >= len(main) {
			key = "saml.rollover_idp_metadata"
		}
		text := "the identity provider's certificate in " + key + " " + dates
		switch {
		case !anyAccepted && saml.IdPMetadataURL == "":
			r.faults = append(r.faults, text+", and no other is valid; get the current metadata from NASES")
		case !anyAccepted:
			r.warnings = append(r.warnings, text+", so logins work only after saml.idp_metadata_url has given a valid one")
		case r.now.Before(cert.NotBefore):
			r.warnings = append(r.warnings, text)
		case idpmeta.HasSuccessor(cert, all, r.now):
			r.warnings = append(r.warnings, text+"; a later one is loaded, so remove the old one once ÚPVS has changed over")
		case r.now.After(cert.NotAfter) && saml.AllowExpiredCertificates:
			r.warnings = append(r.warnings, text+", and only saml.allow_expired_certificates keeps it in use")
		default:
			r.warnings = append(r.warnings, text+", and no loaded certificate takes over then; get the next metadata from NASES, for saml.rollover_idp_metadata")
		}
	}
}

// signingCertificates returns those of an IdP's metadata, which has passed config.Load or is absent.
func signingCertificates(metadata []byte) []*x509.Certificate {
	idp, err := saml2.ReadMetadata(metadata, saml2.IdP)
	if err != nil {
		return nil
	}
	return idp.Signing
}

func (r *certificateReport) addOwn(cert gateway.Certificate, file *config.File) {
	dates := r.dates(cert.Certificate)
	refuser := refuserOf(cert.Use, file)
	switch {
	case dates == "":
	case cert.InChain: // a client may know another chain
		r.warnings = append(r.warnings, "a certificate in the chain of "+cert.Use+" "+dates)
	case refuser != "" && !saml2.ValidAt(cert.Certificate, r.now):
		r.faults = append(r.faults, "the certificate of "+cert.Use+" "+dates+", so expect "+refuser+" to refuse it")
	default:
		r.warnings = append(r.warnings, "the certificate of "+cert.Use+" "+dates)
	}
}

// refuserOf names who stops every login if our certificate for a use is outside its dates. It returns
// "" if logins do not need that certificate.
func refuserOf(use string, file *config.File) string {
	switch {
	case use == "saml.signing", use == "saml.encryption":
		return "ÚPVS" // unconfirmed, so we assume the worse case
	case use == "tls":
		return "clients"
	case use == "redis.client_certificate" && file.SAML != nil && file.Postgres == nil:
		return "Redis"
	}
	return ""
}
