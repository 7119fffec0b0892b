// Package stored is what websso and our stores need of each other, outside their exported API.
package stored

import "errors"

// ErrUnreadable tells a record that is there and does not open, which an operator must hear of,
// from one that has ended.
var ErrUnreadable = errors.New("the stored record cannot be read")
