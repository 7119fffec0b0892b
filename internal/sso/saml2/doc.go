// Package saml2 reads, checks and writes SAML messages and metadata, on
// crewjam/saml and goxmldsig. It keeps no state. Its errors name the cause. Of a message
// they quote only element names, status codes and algorithms, because the rest can be personal data.
//
// # What is accepted
//
// Metadata may have a byte order mark, be in UTF-16 or a declared Latin code page, or sit in an
// EntitiesDescriptor with one IdP. An assertion, a NameID or an attribute may be encrypted with
// AES-GCM or AES-CBC, under RSA-OAEP or, if the IdP's metadata lists it, rsa-1_5. rsa-1_5 is
// enabled for that [Party] only, not for the whole process. 3DES is refused.
//
// A signature is verified with the public keys in the metadata, so the IdP may renew a certificate
// on the same key. Validity dates come from the certificate in the metadata, not from the one in the
// message. Once that certificate has expired, every message signed with it is refused, unless
// expired certificates are allowed.
//
// A KeyDescriptor describes one key. Of a chain, in any order, only the leaf counts, with any renewals
// for the same key. Of unrelated certificates, only the first counts.
//
// A signature is RSA (PKCS#1 v1.5) or ECDSA, with SHA-256, SHA-384 or SHA-512, or with SHA-1 if that is
// allowed. RSA-PSS is not supported.
//
// White space in base64, and around a URI, a time or an attribute's value, is ignored. A value that
// is a NameID element gives that element's text, and one with other elements gives its XML. Of
// several AuthnStatements, the earliest AuthnInstant and the earliest SessionNotOnOrAfter count.
//
// # What is refused
//
// A message is refused if it repeats what its schema allows once, such as a Status or a Signature, or
// if an element splits a text such as its Issuer or NameID. XML parsers disagree on what such a
// message says, which an attacker could exploit.
//
// SAML lets the assertion alone be signed, a Response be unsolicited or hold several assertions, and
// a logout come by SOAP. We refuse all four, and these valid forms, which no captured message has:
//
//   - AuthnStatements with different SessionIndexes. A session is indexed under one SessionIndex,
//     so a logout that named another would miss it.
//   - InclusiveNamespaces on a signature's CanonicalizationMethod.
//   - #default in the InclusiveNamespaces of a transform.
//   - A space or a tab in a DigestValue. Line breaks are fine.
//
// The last three are limits of goxmldsig, and we write no XML signature code of our own. The two with
// InclusiveNamespaces are accepted if the prefix list does not change the signed bytes.
//
// # Times
//
// The peer's clock may differ from ours by three minutes, either way. That clock skew is allowed on
// IssueInstant, NotBefore and NotOnOrAfter, and does not lengthen a session. A message may be 90
// seconds old, plus the skew. A logout request with NotOnOrAfter is instead valid until that time,
// but for at most 20 minutes, plus the skew.
//
// # Sizes
//
//   - A form has at most 512 KiB, where a real one has about 20. A Redirect message has at most
//     32 KiB of query, and 64 KiB once inflated. A larger one gets 413.
//   - XML has at most 32 levels, 20,000 elements, 64 attributes on one, and 64 namespaces in scope,
//     of 256 bytes each. Beyond that it gets 400.
//   - Metadata has at most 1 MiB and 16 signing certificates, or it is not loaded.
//   - In one process, package intake buffers 8 MiB of messages that are arriving or waiting, and lets
//     768 KiB be parsed at once. When the buffer is full, the oldest message gets 503. A message over
//     64 KiB counts as ten seconds older, so it is dropped sooner. If a login is dropped, the error
//     page offers a new login. A logout that the user has started still goes ahead.
package saml2
