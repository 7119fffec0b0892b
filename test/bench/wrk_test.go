package bench

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// wrkScript sends the values of one header in turn.
const wrkScript = `local all, n = {}, 0
function init(args)
  for value in io.lines(args[2]) do all[#all + 1] = wrk.format(nil, nil, {[args[1]] = value}) end
end
function request() n = n % #all + 1; return all[n] end
function done(summary, latency)
  local e = summary.errors
  print(string.format("RESULT %f %f %d", summary.requests / summary.duration * 1e6, latency:percentile(99) / 1000, e.status + e.connect + e.timeout))
end
`

// load is one case for wrk.
type load struct {
	name, url, header string
	values            []string

	rates, tails []float64 // requests a second, and the 99th percentile in ms
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

func (l *load) rate() float64 { return median(l.rates) }

// against is the median of the ratios within each round.
func (l *load) against(other *load) float64 { return medianRatio(l.rates, other.rates) }

var wrkResult = regexp.MustCompile(`RESULT (\S+) (\S+) 0\n`)

// runLoads gives the cases their turns: one to warm up, and five of two seconds. Any
// answer but 2xx stops the run.
func runLoads(b *testing.B, title string, loads ...*load) {
	dir := b.TempDir()
	script := testkit.WriteFile(b, filepath.Join(dir, "wrk.lua"), []byte(wrkScript))
	for round := range 6 {
		for _, l := range loads {
			values := testkit.WriteFile(b, filepath.Join(dir, "values"), []byte(strings.Join(l.values, "\n")))
			if round == 0 { // wrk takes a redirect for a success
				if page := testkit.NewBrowser(b).Get(l.url, l.header, l.values[0]); page.Status/100 != 2 {
					b.Fatalf("%s: status %d", l.name, page.Status)
				}
			}
			out := proc.Output(b, proc.Command(b, nil, "wrk", "-t1", "-c32", "-d2s", "-s", script, l.url, "--", l.header, values))
			result := wrkResult.FindStringSubmatch(out)
			if result == nil {
				b.Fatalf("%s:\n%s", l.name, out)
			}
			if round > 0 {
				l.rates, l.tails = append(l.rates, testkit.Must(strconv.ParseFloat(result[1], 64))), append(l.tails, testkit.Must(strconv.ParseFloat(result[2], 64)))
			}
		}
	}
	fmt.Printf("\n%-52s %10s %8s %7s\n", title, "requests/s", "ratio", "p99 ms")
	for _, l := range loads {
		fmt.Printf("  %-50s %10.0f %8.2f %7.1f\n", l.name, l.rate(), l.against(loads[0]), median(l.tails))
	}
}
