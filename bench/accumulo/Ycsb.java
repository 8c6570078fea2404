import static java.nio.charset.StandardCharsets.US_ASCII;

import java.util.ArrayList;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.IntStream;
import org.apache.accumulo.core.client.AccumuloClient;
import org.apache.accumulo.core.client.BatchWriter;
import org.apache.accumulo.core.client.Scanner;
import org.apache.accumulo.core.data.Mutation;
import org.apache.accumulo.core.data.Range;
import org.apache.accumulo.core.security.Authorizations;

/** The twin of ../ycsb/workloads.ts. Each caller is a thread with a scanner and a writer of its own. */
final class Ycsb {
  static final String TABLE = "usertable";
  private static final int FIELDS = 10;
  private static final int FIELD_BYTES = 100;
  private static final int SCAN_ROWS_MAX = 100;
  private static final double ZIPF_EXPONENT = 0.99;
  private static final byte[] FAMILY = "family".getBytes(US_ASCII);

  /** `share` of the operations are `first`, and the rest are `second`. */
  record Mix(String name, int callers, String first, double share, String second, boolean prefersNewest) {}

  private final AccumuloClient client;
  private final int records;
  private final BenchData data = new BenchData(FIELD_BYTES);
  private final AtomicInteger draws = new AtomicInteger();
  private final List<Integer> inserting = new ArrayList<>();
  private final double zeta;
  private int begun;

  Ycsb(AccumuloClient client, int records) {
    this.client = client;
    this.records = records;
    this.begun = records;
    this.zeta = IntStream.rangeClosed(1, records).mapToDouble(rank -> Math.pow(rank, -ZIPF_EXPONENT)).sum();
  }

  Map<String, Double> run(List<Mix> mixes, double seconds, ExecutorService threads) throws Exception {
    try (var writer = client.createBatchWriter(TABLE)) {
      for (int number = 0; number < records; number++) writer.addMutation(recordOf(number));
    }
    var figures = new LinkedHashMap<String, Double>();
    for (var mix : mixes) {
      long start = System.nanoTime();
      Callable<List<Double>> caller = () -> repeat(mix, start + (long) (seconds * 1e9));
      var timesMs = new ArrayList<Double>();
      for (var done : threads.invokeAll(Collections.nCopies(mix.callers(), caller))) timesMs.addAll(done.get());
      figures.put(mix.name(), timesMs.size() / ((System.nanoTime() - start) / 1e9));
      Collections.sort(timesMs);
      figures.put(mix.name() + ": p99 (ms)", timesMs.get((int) (timesMs.size() * 0.99)));
    }
    return figures;
  }

  private List<Double> repeat(Mix mix, long end) throws Exception {
    var timesMs = new ArrayList<Double>();
    try (var scanner = client.createScanner(TABLE, Authorizations.EMPTY); var writer = client.createBatchWriter(TABLE)) {
      for (long now = System.nanoTime(); now < end; ) {
        long before = now;
        var key = keyOf(mix.prefersNewest() ? newest() : (int) (mixed(rank()) % records));
        switch (random() < mix.share() ? mix.first() : mix.second()) {
          case "read" -> read(scanner, Range.exact(key), 1);
          case "scan" -> read(scanner, new Range(key, null), 1 + (int) (random() * SCAN_ROWS_MAX));
          case "update" -> update(writer, key);
          case "insert" -> insert(writer);
          default -> {
            read(scanner, Range.exact(key), 1);
            update(writer, key);
          }
        }
        now = System.nanoTime();
        timesMs.add((now - before) / 1e6);
      }
    }
    return timesMs;
  }

  private static void read(Scanner scanner, Range range, int rows) {
    scanner.setRange(range);
    // One more, so that the server sees the end of a single row, and sends no more of a longer range than it must.
    scanner.setBatchSize(rows * FIELDS + 1);
    int cells = 0;
    for (var each = scanner.iterator(); cells < rows * FIELDS && each.hasNext(); cells++) {
      if (each.next().getValue().getSize() != FIELD_BYTES) throw new IllegalStateException("A field is torn");
    }
    if (cells == 0 || cells % FIELDS != 0) throw new IllegalStateException("A record is missing or torn");
  }

  private void update(BatchWriter writer, String key) throws Exception {
    var mutation = new Mutation(key);
    mutation.put(FAMILY, fieldOf((int) (random() * FIELDS)), valueFor(draws.incrementAndGet()));
    writer.addMutation(mutation);
    writer.flush();
  }

  private void insert(BatchWriter writer) throws Exception {
    Integer number;
    synchronized (this) {
      inserting.add(number = begun++);
    }
    writer.addMutation(recordOf(number));
    writer.flush();
    synchronized (this) {
      inserting.remove(number);
    }
  }

  private synchronized int newest() {
    return (inserting.isEmpty() ? begun : inserting.get(0)) - 1 - rank();
  }

  private int rank() {
    double firstTwo = 1 + Math.pow(0.5, ZIPF_EXPONENT);
    double eta = (1 - Math.pow(2.0 / records, 1 - ZIPF_EXPONENT)) / (1 - firstTwo / zeta);
    double drawn = random();
    if (drawn * zeta < firstTwo) return drawn * zeta < 1 ? 0 : 1;
    return (int) (records * Math.pow(eta * drawn - eta + 1, 1 / (1 - ZIPF_EXPONENT)));
  }

  private double random() {
    return mixed(draws.incrementAndGet()) / 0x1p32;
  }

  private Mutation recordOf(int number) {
    var mutation = new Mutation(keyOf(number));
    for (int field = 0; field < FIELDS; field++) mutation.put(FAMILY, fieldOf(field), valueFor(number * FIELDS + field));
    return mutation;
  }

  private byte[] valueFor(int number) {
    return data.value((int) (mixed(number) & Integer.MAX_VALUE));
  }

  private static byte[] fieldOf(int field) {
    return ("field" + field).getBytes(US_ASCII);
  }

  private static String keyOf(int number) {
    return "user" + mixed(number + 1) + Integer.toString(1_000_000_000 + number).substring(1);
  }

  private static long mixed(int number) {
    int once = (number ^ (number >>> 16)) * 0x21f0aaad;
    int twice = (once ^ (once >>> 15)) * 0x735a2d97;
    return Integer.toUnsignedLong(twice ^ (twice >>> 15));
  }
}
