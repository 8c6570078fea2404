import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.function.IntSupplier;
import java.util.stream.IntStream;
import org.apache.accumulo.core.client.AccumuloClient;
import org.apache.accumulo.core.client.BatchScanner;
import org.apache.accumulo.core.client.Scanner;
import org.apache.accumulo.core.client.ScannerBase;
import org.apache.accumulo.core.client.admin.CompactionConfig;
import org.apache.accumulo.core.client.admin.NewTableConfiguration;
import org.apache.accumulo.core.data.Mutation;
import org.apache.accumulo.core.data.Range;
import org.apache.hadoop.io.Text;

/** Accumulo's side of ../cluster/contender.ts, which says what each method does. */
final class BenchWork implements AutoCloseable {
  /** So large that table.scan.max.memory ends a page, as it does in Moraine. */
  private static final int SCAN_PAGE_CELLS = 100_000;
  /** A batch scan of Moraine's reads as many tablets at once. */
  private static final int LOOK_UP_THREADS = 8;
  private static final int BALANCE_TRIES_MAX = 600;
  private static final int BALANCE_POLL_MS = 100;

  record Latencies(List<Double> readsMs, List<Double> writesMs) {}

  private interface Step {
    void run(int number) throws Exception;
  }

  private final ExecutorService threads = Executors.newCachedThreadPool();
  private final IntSupplier draw = BenchData.drawing();
  private Bench.Setup setup;
  private LocalCluster cluster;
  private AccumuloClient client;

  double start(Bench.Setup setup) throws Exception {
    this.setup = setup;
    long start = System.nanoTime();
    cluster = new LocalCluster(setup.tabletServers(), setup.heapMiB(), setup.settings(), setup.nativeMaps());
    client = cluster.connect();
    client.tableOperations().create("first");
    try (var writer = client.createBatchWriter("first"); var scanner = client.createScanner("first")) {
      var mutation = new Mutation("row");
      mutation.put("fam1", "qual", "value");
      writer.addMutation(mutation);
      writer.flush();
      check(scanner.stream().count() == 1, "The first cell is missing");
    }
    double seconds = secondsSince(start);
    client.securityOperations().changeUserAuthorizations("root", BenchData.AUTHORIZATIONS);
    return seconds;
  }

  List<Long> pids() {
    return cluster.processes().stream().map(ProcessHandle::pid).toList();
  }

  void create(Bench.Table table) throws Exception {
    var splits = new TreeSet<Text>();
    for (int number : tabletEnds(table)) splits.add(new Text(BenchData.row(number)));
    splits.pollLast();
    var properties = Map.of("table.cache.block.enable", String.valueOf(table.cached()));
    createSpread(table.name(), new NewTableConfiguration().withSplits(splits).setProperties(properties));
  }

  Map<String, Double> ycsb(List<String> splits, int records, List<Ycsb.Mix> mixes, double seconds) throws Exception {
    createSpread(Ycsb.TABLE, new NewTableConfiguration().withSplits(new TreeSet<>(splits.stream().map(Text::new).toList())));
    return new Ycsb(client, records).run(mixes, seconds, threads);
  }

  private void createSpread(String name, NewTableConfiguration configuration) throws Exception {
    client.tableOperations().create(name, configuration);
    int share = setup.tablets() / setup.tabletServers();
    for (int tries = 0; tries < BALANCE_TRIES_MAX; tries++) {
      var hosts = hostsOf(name);
      if (hosts.stream().allMatch(host -> Collections.frequency(hosts, host) == share)) return;
      Thread.sleep(BALANCE_POLL_MS);
    }
    throw new IllegalStateException("The tablets of " + name + " were not spread evenly");
  }

  double write(Bench.Table table, boolean random) throws Exception {
    var data = new BenchData(table.valueBytes());
    long start = System.nanoTime();
    try (var writer = client.createBatchWriter(table.name())) {
      for (int position = 0; position < table.cells(); position++) {
        writer.addMutation(data.mutation(random ? BenchData.scattered(position, table.cells()) : position));
      }
    }
    return table.cells() / secondsSince(start);
  }

  void compact(Bench.Table table) throws Exception {
    client.tableOperations().compact(table.name(), new CompactionConfig().setFlush(true).setWait(true));
  }

  double scan(Bench.Table table) throws Exception {
    long cells = 0;
    long sum = 0;
    long start = System.nanoTime();
    try (var scanner = client.createScanner(table.name(), BenchData.AUTHORIZATIONS)) {
      scanner.setBatchSize(SCAN_PAGE_CELLS);
      scanner.setReadaheadThreshold(0);
      for (var cell : scanner) {
        cells++;
        sum += ends(cell.getValue().get());
      }
    }
    double seconds = secondsSince(start);
    var data = new BenchData(table.valueBytes());
    long expected = IntStream.range(0, table.cells()).mapToLong(number -> ends(data.value(number))).sum();
    check(cells == table.cells() && sum == expected, "The scan saw " + cells + " cells, or wrong values");
    return cells / seconds;
  }

  double read(Bench.Table table, boolean random, int atOnce, int readers, double seconds) throws Exception {
    var data = new BenchData(table.valueBytes());
    long start = System.nanoTime();
    var tasks = IntStream.range(0, readers).<Callable<Long>>mapToObj(reader -> () -> {
      int position = (int) ((long) table.cells() * reader / readers);
      long rows = 0;
      try (var scanner = scannerFor(table, atOnce)) {
        for (; secondsSince(start) < seconds; rows += atOnce) {
          var numbers = new HashSet<Integer>();
          while (numbers.size() < atOnce) numbers.add((random ? draw.getAsInt() : position++) % table.cells());
          lookUp(scanner, numbers, data);
        }
      }
      return rows;
    });
    long rows = 0;
    for (var done : threads.invokeAll(tasks.toList())) rows += done.get();
    return rows / secondsSince(start);
  }

  Latencies whileCompacting(Bench.Table table, double seconds) throws Exception {
    var data = new BenchData(table.valueBytes());
    try (var scanner = scannerFor(table, 1); var writer = client.createBatchWriter(table.name())) {
      var times = threads.invokeAll(List.of(
          repeat(table, seconds, number -> lookUp(scanner, new HashSet<>(Set.of(number)), data)),
          repeat(table, seconds, number -> {
            writer.addMutation(data.mutation(number));
            writer.flush();
          }),
          repeat(table, seconds, number -> compact(table))));
      times.get(2).get();
      return new Latencies(times.get(0).get(), times.get(1).get());
    }
  }

  double failOver(Bench.Table table) throws Exception {
    var data = new BenchData(table.valueBytes());
    var victim = cluster.tabletServerAt(hostsOf("accumulo.root").get(0));
    long start = System.nanoTime();
    victim.destroyForcibly();
    victim.onExit().join();
    try (var writer = client.createBatchWriter(table.name())) {
      for (int number : tabletEnds(table)) writer.addMutation(data.mutation(number));
    }
    double seconds = secondsSince(start);
    cluster.replaceDeadTabletServers();
    for (int tries = 0; client.instanceOperations().getTabletServers().size() < setup.tabletServers(); tries++) {
      check(tries < BALANCE_TRIES_MAX, "The tablet server did not come back");
      Thread.sleep(BALANCE_POLL_MS);
    }
    return seconds;
  }

  @Override
  public void close() throws Exception {
    if (client != null) client.close();
    if (cluster != null) cluster.close();
  }

  private Callable<List<Double>> repeat(Bench.Table table, double seconds, Step step) {
    return () -> {
      var timesMs = new ArrayList<Double>();
      for (long start = System.nanoTime(); secondsSince(start) < seconds; Thread.sleep(setup.pauseMs())) {
        long called = System.nanoTime();
        step.run(draw.getAsInt() % table.cells());
        timesMs.add(secondsSince(called) * 1000);
      }
      return timesMs;
    };
  }

  private ScannerBase scannerFor(Bench.Table table, int atOnce) throws Exception {
    return atOnce == 1
        ? client.createScanner(table.name(), BenchData.AUTHORIZATIONS)
        : client.createBatchScanner(table.name(), BenchData.AUTHORIZATIONS, LOOK_UP_THREADS);
  }

  /** Empties {@code numbers}. */
  private static void lookUp(ScannerBase scanner, Set<Integer> numbers, BenchData data) {
    var ranges = numbers.stream().map(number -> Range.exact(new Text(BenchData.row(number)))).toList();
    if (scanner instanceof BatchScanner batch) batch.setRanges(ranges);
    else ((Scanner) scanner).setRange(ranges.get(0));
    for (var cell : scanner) {
      int number = BenchData.numberOf(cell.getKey().getRowData().toArray());
      check(numbers.remove(number) && Arrays.equals(cell.getValue().get(), data.value(number)), "A look-up gave a wrong cell");
    }
    check(numbers.isEmpty(), "A look-up missed a row");
  }

  /** One address for each tablet. */
  private List<String> hostsOf(String table) throws Exception {
    var locations = client.tableOperations().locate(table, List.of(new Range()));
    return locations.groupByTablet().keySet().stream().map(locations::getTabletLocation).toList();
  }

  private int[] tabletEnds(Bench.Table table) {
    return IntStream.rangeClosed(1, setup.tablets()).map(tablet -> (int) ((long) table.cells() * tablet / setup.tablets()) - 1).toArray();
  }

  private static int ends(byte[] value) {
    return value[0] + value[value.length - 1];
  }

  private static double secondsSince(long nanos) {
    return (System.nanoTime() - nanos) / 1e9;
  }

  private static void check(boolean holds, String otherwise) {
    if (!holds) throw new IllegalStateException(otherwise);
  }
}
