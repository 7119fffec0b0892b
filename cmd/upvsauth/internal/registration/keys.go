package registration

import (
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"slices"
)

// Keys says which private keys a service needs, by their registered certificates. The fields are
// those of websso.Config. Encryption is nil if the signing key decrypts, or if nothing is encrypted.
type Keys struct {
	Signing            []*x509.Certificate // the key of any one of them will do
	Encryption         *x509.Certificate
	RolloverEncryption *x509.Certificate
}

// Keys returns the fewest keys that serve the registration. A service has two keys at most that
// decrypt, so [Registration.Compare] may still find a difference.
func (r *Registration) Keys() (Keys, error) {
	keys := Keys{Signing: usable(r.signing)}
	if len(keys.Signing) == 0 {
		return Keys{}, errors.New("no registered signing certificate is RSA of 2048 bits or more")
	}
	var decrypting []*x509.Certificate
	for _, cert := range usable(r.encryption) {
		if !hasKey(decrypting, cert) {
			decrypting = append(decrypting, cert)
		}
	}

	fields := []**x509.Certificate{&keys.Encryption, &keys.RolloverEncryption}
	if i := slices.IndexFunc(keys.Signing, func(cert *x509.Certificate) bool { return hasKey(decrypting, cert) }); i >= 0 {
		// This key is needed to decrypt, so it signs too.
		keys.Signing = keys.Signing[i : i+1]
		decrypting = slices.DeleteFunc(decrypting, func(cert *x509.Certificate) bool { return hasKey(keys.Signing, cert) })
		fields = fields[1:]
	}
	for i := range min(len(fields), len(decrypting)) {
		*fields[i] = decrypting[i]
	}
	return keys, nil
}

// usable returns the distinct certificates that websso accepts. The one that expires last is first.
func usable(certs []*x509.Certificate) (accepted []*x509.Certificate) {
	for _, cert := range certs {
		key, isRSA := cert.PublicKey.(*rsa.PublicKey)
		if isRSA && key.N.BitLen() >= 2048 && !slices.ContainsFunc(accepted, cert.Equal) {
			accepted = append(accepted, cert)
		}
	}
	slices.SortStableFunc(accepted, func(a, b *x509.Certificate) int { return b.NotAfter.Compare(a.NotAfter) })
	return accepted
}
