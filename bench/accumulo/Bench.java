import static java.nio.charset.StandardCharsets.US_ASCII;
import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.gson.Gson;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;

/** Answers the calls of ../cluster/accumulo.ts, a line of JSON for a line. It stops the cluster when its input ends. */
public final class Bench {
  record Setup(int tabletServers, int tablets, int pauseMs, int heapMiB, String nativeMaps, Map<String, String> settings) {}

  record Table(String name, int cells, int valueBytes, boolean cached) {}

  /** Each call uses some of the fields. */
  record Call(String call, Setup setup, Table table, String order, int atOnce, int readers, double seconds,
      int records, List<String> splits, List<Ycsb.Mix> mixes) {
    boolean isRandom() {
      return order.equals("random");
    }
  }

  public static void main(String[] args) {
    var json = new Gson();
    var input = new BufferedReader(new InputStreamReader(System.in, UTF_8));
    int status = 0;
    try (var work = new BenchWork()) {
      for (String line; (line = input.readLine()) != null; ) {
        System.out.println(json.toJson(answer(work, json.fromJson(line, Call.class))));
      }
    } catch (Throwable failure) {
      failure.printStackTrace();
      status = 1;
    }
    // The client's threads would keep the process running.
    System.exit(status);
  }

  private static Object answer(BenchWork work, Call call) throws Exception {
    var table = call.table();
    switch (call.call()) {
      case "sample": return sample(table, call.atOnce());
      case "start": return work.start(call.setup());
      case "pids": return work.pids();
      case "write": return work.write(table, call.isRandom());
      case "scan": return work.scan(table);
      case "read": return work.read(table, call.isRandom(), call.atOnce(), call.readers(), call.seconds());
      case "whileCompacting": return work.whileCompacting(table, call.seconds());
      case "failOver": return work.failOver(table);
      case "ycsb": return work.ycsb(call.splits(), call.records(), call.mixes(), call.seconds());
      case "create": work.create(table); return null;
      case "compact": work.compact(table); return null;
      default: throw new IllegalArgumentException("There is no call " + call.call());
    }
  }

  private static List<String> sample(Table table, int count) {
    var data = new BenchData(table.valueBytes());
    var draw = BenchData.drawing();
    return Stream.generate(() -> BenchData.scattered(draw.getAsInt() % table.cells(), table.cells()))
        .limit(count)
        .map(number -> String.join(" ", HexFormat.of().formatHex(BenchData.row(number)),
            String.valueOf(BenchData.isLabelled(number)), new String(data.value(number), US_ASCII)))
        .toList();
  }
}
