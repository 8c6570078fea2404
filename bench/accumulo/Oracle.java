import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import com.google.gson.JsonParser;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import org.apache.accumulo.core.client.AccumuloClient;

/**
 * Accumulo's side of bench/oracle. It starts a cluster, reads one operation on each line, and answers
 * on a line with the same id, in any order. The end of the input ends the cluster.
 */
public final class Oracle {
  private static final Gson JSON = new GsonBuilder().serializeNulls().create();
  private static final Map<String, String> SETTINGS =
      Map.of("tserver.compaction.major.delay", "1s", "manager.fate.threadpool.size", "16");

  public static void main(String[] args) throws Exception {
    PrintStream answers = new PrintStream(System.out, true, UTF_8);
    // Whatever a library prints must not be taken for an answer.
    System.setOut(System.err);
    ExecutorService threads = Executors.newFixedThreadPool(16);
    try (LocalCluster cluster = new LocalCluster(1, 512, SETTINGS); AccumuloClient client = cluster.connect()) {
      OracleTables tables = new OracleTables(client);
      BufferedReader lines = new BufferedReader(new InputStreamReader(System.in, UTF_8));
      for (String line = lines.readLine(); line != null; line = lines.readLine()) {
        OracleJson operation = new OracleJson(JsonParser.parseString(line));
        threads.execute(() -> answers.println(JSON.toJson(answer(tables, operation))));
      }
    }
    System.exit(0);
  }

  private static Map<String, Object> answer(OracleTables tables, OracleJson operation) {
    Map<String, Object> answer = new HashMap<>();
    answer.put("id", operation.text("id"));
    try {
      answer.put("result", switch (operation.text("op")) {
        case "writeFile" -> OracleFiles.write(operation);
        case "readFile" -> OracleFiles.read(operation);
        default -> tables.carryOut(operation);
      });
    } catch (Throwable error) {
      String causes = error.toString();
      for (Throwable cause = error.getCause(); cause != null; cause = cause.getCause()) {
        causes += ", from " + cause;
      }
      answer.put("error", causes);
    }
    return answer;
  }
}
