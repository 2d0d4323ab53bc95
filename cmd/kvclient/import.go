package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/internal/dump"
)

func (a *app) importCommand() *cobra.Command {
	var options dump.Options
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Store the records of a JSON Lines, CSV or XML file",
		Long: `Store the records of FILE, or with - of standard input. Its content tells its format:

  jsonl  a line such as {"key":"k","value":"v"} for each record
  csv    a header that names the columns key and value, and then the rows
  xml    <KVStore><KVPair><Key>k</Key><Value>v</Value></KVPair></KVStore>

The whole file is checked before anything is written. Its records replace those
with the same keys, and of two with one key the later wins. An import that stops
partway says which records it wrote, exits with 4, and can be run again.`,
		Example: `  kvclient import prices.csv
  kvclient import --encoding windows-1250 ceny.csv
  gunzip -c dump.jsonl.gz | kvclient import -`,
		Args:              operands(1, 1),
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault),
		RunE: func(_ *cobra.Command, args []string) error {
			limitGarbage()
			if args[0] == "-" {
				return failure(a.importFrom(a.stdin, "standard input", options))
			}
			file, err := os.Open(args[0])
			if err != nil {
				return failure(err)
			}
			defer file.Close()
			return failure(a.importFrom(file, args[0], options))
		},
	}
	cmd.Flags().Var(&options.Format, "format", "the file's format, if its content does not tell")
	cmd.Flags().Var(&options.Encoding, "encoding", "the file's encoding, if not UTF-8, UTF-16 or Windows-1252")
	return cmd
}

// limitGarbage has the collector work harder when records are huge: each is copied several
// times on its way, and the heap would grow to twice that.
func limitGarbage() {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(128 << 20)
	}
}

type importResult struct {
	Imported int64 `json:"imported"`
}

func (a *app) importFrom(source io.Reader, name string, options dump.Options) error {
	refuse := func(err error) error { return fmt.Errorf("nothing was imported from %s: %w", name, err) }
	content, release, err := rereadable(source)
	if err != nil {
		return refuse(err)
	}
	defer release()
	file, err := dump.Open(content, options)
	if err != nil {
		return refuse(err)
	}
	found, err := surveyFile(file, a.newBar("checking", content.Size(), inBytes))
	if err != nil {
		return refuse(err)
	}
	for _, note := range file.Notes() {
		fmt.Fprintf(a.stderr, "kvclient: %s: %s\n", name, note)
	}
	if content.Size() == 0 {
		fmt.Fprintf(a.stderr, "kvclient: %s is empty: if it should not be, check what made it\n", name)
	}
	return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
		if err := found.tryLimits(ctx, kv); err != nil {
			return refuse(err)
		}
		load := loader{kv: kv, total: found.records, bar: a.newBar("importing", found.records, inRecords)}
		if err := load.run(ctx, file.Records()); load.changedNothing() && err != nil {
			return refuse(err)
		} else if err != nil {
			return load.report(name, err)
		}
		return afterWrite(show(a, importResult{found.records}, func(r importResult) string {
			return "imported " + count(r.Imported, "record") + "\n"
		}))
	})
}

// rereadable returns the rest of source. Unless that is in a regular file, it is copied to one.
func rereadable(source io.Reader) (content *io.SectionReader, release func(), err error) {
	if file, ok := source.(*os.File); ok {
		info, statErr := file.Stat()
		at, seekErr := file.Seek(0, io.SeekCurrent)
		switch {
		case statErr != nil:
			return nil, nil, statErr
		case info.IsDir():
			return nil, nil, errors.New("it is a directory: name a file")
		case info.Mode().IsRegular() && seekErr == nil:
			return io.NewSectionReader(file, at, info.Size()-at), func() {}, nil
		}
	}
	const cannotSpool = "a pipe must be copied to a temporary file, in TMPDIR, to be checked: %w"
	spool, err := os.CreateTemp("", "kvclient-import-")
	if err != nil {
		return nil, nil, fmt.Errorf(cannotSpool, err)
	}
	// Without a name, the copy goes with the process, however that ends.
	var size int64
	if err = os.Remove(spool.Name()); err == nil {
		size, err = io.Copy(spool, source)
	}
	if err != nil {
		spool.Close()
		return nil, nil, fmt.Errorf(cannotSpool, err)
	}
	return io.NewSectionReader(spool, 0, size), func() { spool.Close() }, nil
}

// fileSurvey is what the check of a whole file has found.
type fileSurvey struct {
	records                  int64
	longestKey, longestValue dump.Record
}

func surveyFile(file *dump.File, bar *bar) (s fileSurvey, err error) {
	defer bar.clear()
	for r, err := range file.Records() {
		if err != nil {
			return s, err
		}
		if len(r.Key) > len(s.longestKey.Key) {
			s.longestKey = r
		}
		if len(r.Value) > len(s.longestValue.Value) {
			s.longestValue = r
		}
		s.records++
		bar.set(file.Position())
	}
	return s, nil
}

// tryLimits learns whether the server will take every record, and writes nothing: it puts the
// largest ones under conditions that cannot both hold, and a server checks sizes before those.
func (s fileSurvey) tryLimits(ctx context.Context, kv *client.KVClient) error {
	for _, r := range []dump.Record{s.longestKey, s.longestValue} {
		if r.Key == "" {
			continue
		}
		switch err := kv.Put(ctx, r.Key, r.Value, client.IfAbsent(), client.IfVersion(1)); {
		case err == nil, errors.Is(err, client.ErrConflict):
		case errors.Is(err, client.ErrTooLarge):
			return fmt.Errorf("line %d: %w: the key has %s bytes and the value %s: shorten it, or raise the servers' --max-key-size or --max-value-size",
				r.Line, err, humanize.Comma(int64(len(r.Key))), humanize.Comma(int64(len(r.Value))))
		case errors.Is(err, client.ErrOutcomeUnknown):
			return errors.New("the server did not answer a trial of its limits: see 'kvclient status'")
		default:
			return err
		}
	}
	return nil
}
