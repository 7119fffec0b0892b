package pending

import (
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/cookie"
)

// A browser has one session cookie, but may have many logins: a refused one sets no cookie, and
// of two tabs the last overwrites the first. So each login leaves a receipt, in a cookie with a
// name of its own, until the IdP confirms its logout. A receipt is no credential.

// maxReceipts is more than all slots can add to what a login leaves.
const maxReceipts = 2 * slotCount

// Receipt shows that the IdP has confirmed a login in this browser.
type Receipt struct {
	Name     string   // from [ReceiptName]
	Session  [32]byte // the key of its session, which may never have begun; zero if nothing was stored
	Until    int64    // when the IdP forgets the login, in seconds since 1970
	Language string
	order    int64 // among the browser's receipts, in microseconds since 1970
}

// ReceiptName returns the name for the ID of a request, or for another digest in hexadecimal.
func ReceiptName(id string) string { return fmt.Sprintf("%.8s", strings.TrimPrefix(id, "_")) }

// Open reports whether the IdP may still know the login.
func (r Receipt) Open(now time.Time) bool { return now.Unix() < r.Until }

// tag is short, and tells a receipt from one that has taken its name.
func (r Receipt) tag() string { return fmt.Sprintf("%.4s%03x", r.Name, r.Until&0xFFF) }

// Follows reports whether the browser had the receipt when it began this login. The IdP has
// then put this login in that one's place.
func (e *Exchange) Follows(r Receipt) bool { return slices.Contains(strings.Fields(e.Seen), r.tag()) }

// receiptPrefix differs from Prefix, or earlier releases would take a receipt for an exchange.
func (j *Jar) receiptPrefix() string { return strings.TrimSuffix(j.Prefix, "-") + "_" }

// Receipts returns the browser's, the oldest first, in whatever order its cookies come.
func (j *Jar) Receipts(r *http.Request) (all []Receipt) {
	for _, c := range r.Cookies() {
		name, ours := strings.CutPrefix(c.Name, j.receiptPrefix())
		parts := strings.Split(c.Value, ".")
		if !ours || len(parts) != 3 {
			continue
		}
		receipt := Receipt{Name: name, Language: parts[2]}
		session, _ := base64.RawURLEncoding.DecodeString(parts[0])
		copy(receipt.Session[:], session)
		receipt.Until, _ = strconv.ParseInt(parts[1], 36, 64)
		if len(session) == len(receipt.Session)+8 {
			receipt.order = int64(binary.BigEndian.Uint64(session[len(receipt.Session):])) //nolint:gosec // Give wrote an int64
		} else { // an earlier release wrote it, usually 20 minutes before its end
			receipt.order = time.Unix(receipt.Until+1, 0).Add(-20 * time.Minute).UnixMicro()
		}
		all = append(all, receipt)
	}
	slices.SortStableFunc(all, func(a, b Receipt) int { return cmp.Compare(a.order, b.order) })
	return all[max(len(all)-maxReceipts, 0):]
}

// Give sets a receipt, which lasts until the browser closes and comes with the IdP's POST too.
func (j *Jar) Give(h http.Header, request *http.Request, r Receipt, now time.Time) {
	r.order = now.UnixMicro()
	for _, earlier := range j.Receipts(request) {
		if earlier.Name != r.Name {
			r.order = max(r.order, earlier.order+1)
		}
	}
	session := binary.BigEndian.AppendUint64(r.Session[:], uint64(r.order)) //nolint:gosec // Receipts reads an int64
	value := []string{base64.RawURLEncoding.EncodeToString(session), strconv.FormatInt(r.Until, 36), r.Language}
	cookie.Set(h, j.receiptPrefix()+r.Name, strings.Join(value, "."), http.SameSiteNoneMode, 0)
}

// Withdraw removes those of the receipts for which done is true.
func (j *Jar) Withdraw(h http.Header, receipts []Receipt, done func(Receipt) bool) {
	for _, r := range receipts {
		if done(r) {
			drop(h, []string{j.receiptPrefix() + r.Name})
		}
	}
}
