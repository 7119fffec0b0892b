// Package saml2 reads, checks and writes SAML messages and metadata, on
// crewjam/saml and goxmldsig. It keeps no state. Its errors name the cause, and
// never repeat a message's content, which can be personal data.
//
// # What is accepted
//
// Metadata may have a byte order mark, be in UTF-16 or a declared Latin code page, or sit in an
// EntitiesDescriptor with one IdP. An assertion, a NameID or an attribute may be encrypted with
// AES-GCM or AES-CBC, under RSA-OAEP or, if the IdP's metadata lists it, rsa-1_5. That switch holds
// for one party, not for the process. 3DES is refused.
//
// Trust is in the keys of the metadata, so the IdP may renew a certificate on the same key. The dates
// that count are those of the metadata's certificate. Once it has expired, every message is refused,
// unless expired certificates are allowed.
//
// White space in base64, and around a URI, a time or an attribute's value, is ignored. A value that
// is a NameID element gives that element's text, and one with other elements gives its XML. Of
// several AuthnStatements, the oldest login time and the first session end count.
//
// # What is refused
//
// A message is refused if it repeats what its schema allows once, such as a Status or a Signature, or
// if an element splits a text such as its Issuer or NameID. Readers differ on what it says.
//
// SAML lets the assertion alone be signed, a Response be unsolicited or hold several assertions, and
// a logout come by SOAP. We refuse all four, and these valid forms, which no captured message has:
//
//   - AuthnStatements with different SessionIndexes. A session is found by one index, so a logout
//     that named another would miss it.
//   - InclusiveNamespaces on a signature's CanonicalizationMethod.
//   - #default in the InclusiveNamespaces of a transform.
//   - A space or a tab in a DigestValue. Line breaks are fine.
//
// The last three are limits of goxmldsig, and we write no XML signature code of our own. The two with
// InclusiveNamespaces pass where the list changes nothing in the signed bytes.
//
// # Times
//
// The peer's clock may be three minutes from ours, either way. That tolerance applies to
// IssueInstant, NotBefore and NotOnOrAfter, and does not lengthen a session. A message may be 90
// seconds old. A logout request with NotOnOrAfter holds until then, and for 20 minutes at most.
//
// # Sizes
//
//   - A form has at most 512 KiB, where a real one has about 20. A Redirect message has at most
//     32 KiB of query, and 64 KiB once inflated. A larger one gets 413.
//   - XML has at most 32 levels, 20,000 elements, 64 attributes on one, and 64 namespaces in scope,
//     of 256 bytes each. Beyond that it gets 400.
//   - Metadata has at most 1 MiB and 16 signing certificates, or it is not loaded.
//   - Package intake holds 8 MiB of messages that arrive or wait in one process, and lets 768 KiB be
//     parsed at once. Beyond that the oldest gets 503, and one over 64 KiB counts as ten seconds
//     older. A login's page then offers a new one, and a person's own logout goes ahead.
package saml2
