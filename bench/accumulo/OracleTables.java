import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.HashSet;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.TreeSet;
import java.util.stream.Stream;
import org.apache.accumulo.core.client.AccumuloClient;
import org.apache.accumulo.core.client.BatchScanner;
import org.apache.accumulo.core.client.BatchWriter;
import org.apache.accumulo.core.client.BatchWriterConfig;
import org.apache.accumulo.core.client.ConditionalWriter;
import org.apache.accumulo.core.client.ConditionalWriterConfig;
import org.apache.accumulo.core.client.IteratorSetting;
import org.apache.accumulo.core.client.MutationsRejectedException;
import org.apache.accumulo.core.client.Scanner;
import org.apache.accumulo.core.client.ScannerBase;
import org.apache.accumulo.core.client.admin.NewTableConfiguration;
import org.apache.accumulo.core.client.admin.TableOperations;
import org.apache.accumulo.core.client.admin.TimeType;
import org.apache.accumulo.core.data.Condition;
import org.apache.accumulo.core.data.ConditionalMutation;
import org.apache.accumulo.core.data.Key;
import org.apache.accumulo.core.data.Mutation;
import org.apache.accumulo.core.data.Range;
import org.apache.accumulo.core.data.Value;
import org.apache.accumulo.core.iterators.IteratorUtil.IteratorScope;
import org.apache.accumulo.core.security.ColumnVisibility;
import org.apache.accumulo.core.security.VisibilityEvaluator;
import org.apache.accumulo.core.security.VisibilityParseException;
import org.apache.hadoop.io.Text;

/** Carries out the operations on tables through Accumulo's client API. */
record OracleTables(AccumuloClient client) {
  Object carryOut(OracleJson op) throws Exception {
    TableOperations tables = client.tableOperations();
    String table = op.text("table");
    Text after = op.optional("span", span -> span.field("after"));
    Text through = op.optional("span", span -> span.field("through"));
    switch (op.text("op")) {
      case "authorize" -> client.securityOperations().changeUserAuthorizations(client.whoami(), op.authorizations());
      case "create" -> create(table, op);
      case "configure" -> tables.modifyProperties(table, all -> all.putAll(op.get("properties").map(OracleJson::text)));
      case "attach" -> tables.attachIterator(table, op.get("iterator").iterator(),
          EnumSet.copyOf(op.get("scopes").<IteratorScope>list(scope -> IteratorScope.valueOf(scope.text()))));
      case "setGroups" -> tables.setLocalityGroups(table,
          op.get("groups").<Set<Text>>map(families -> new HashSet<>(families.list(OracleJson::field))));
      case "flush" -> tables.flush(table, after, through, true);
      case "compact" -> tables.compact(table, after, through, op.iterators(), true, true);
      case "merge" -> tables.merge(table, after, through);
      case "deleteRows" -> tables.deleteRows(table, after, through);
      case "addSplits" -> tables.addSplits(table, splits(op));
      case "clone" -> tables.clone(table, op.text("newName"), true, Map.of(), Set.of());
      case "drop" -> tables.delete(table);
      case "export" -> export(table, op.text("directory"));
      case "import" -> tables.importTable(table, op.text("directory"));
      case "bulkImport" -> tables.importDirectory(op.text("directory")).to(table).tableTime(op.flag("setTime")).load();
      default -> {
        return switch (op.text("op")) {
          case "evaluate" -> op.get("labels").list(label -> evaluate(label, op));
          case "write" -> write(table, op);
          case "writeIf" -> writeIf(table, op);
          case "scan" -> scan(table, op);
          case "maxRow" -> OracleJson.of(tables.getMaxRow(table, op.authorizations(), after, false, through, true));
          case "splits" -> tables.listSplits(table).stream().map(OracleJson::of).toList();
          case "groups" -> groups(table);
          default -> throw new IllegalArgumentException("There is no operation " + op.text("op"));
        };
      }
    }
    return null;
  }

  private void create(String table, OracleJson op) throws Exception {
    NewTableConfiguration configuration =
        new NewTableConfiguration().setTimeType(op.flag("logical") ? TimeType.LOGICAL : TimeType.MILLIS);
    client.tableOperations().create(table, splits(op).isEmpty() ? configuration : configuration.withSplits(splits(op)));
  }

  private static TreeSet<Text> splits(OracleJson op) {
    return new TreeSet<>(op.get("splits").list(OracleJson::field));
  }

  private Object groups(String table) throws Exception {
    return new TreeMap<>(client.tableOperations().getLocalityGroups(table)).entrySet().stream()
        .map(group -> Stream.concat(Stream.of(group.getKey()),
            group.getValue().stream().sorted().map(OracleJson::of)).toList())
        .toList();
  }

  /** Also does the work of distcp. */
  private void export(String table, String directory) throws Exception {
    client.tableOperations().offline(table, true);
    client.tableOperations().exportTable(table, directory);
    for (String listed : Files.readAllLines(Path.of(directory, "distcp.txt"))) {
      Path file = Path.of(URI.create(listed).getPath());
      if (listed.endsWith(".rf")) {
        Files.copy(file, Path.of(directory).resolve(file.getFileName()));
      }
    }
  }

  private static Object evaluate(OracleJson label, OracleJson op) {
    try {
      return new VisibilityEvaluator(op.authorizations()).evaluate(new ColumnVisibility(label.bytes()));
    } catch (IllegalArgumentException | VisibilityParseException error) {
      return "invalid";
    }
  }

  private static <M extends Mutation> M withUpdates(M mutation, OracleJson plain) {
    for (OracleJson update : plain.items("updates")) {
      Mutation.TimestampOptions column = mutation.at().family(update.field("family"))
          .qualifier(update.field("qualifier")).visibility(update.get("visibility").bytes());
      String timestamp = update.text("timestamp");
      Mutation.MutationOptions cell = timestamp == null ? column : column.timestamp(Long.parseLong(timestamp));
      if (update.get("value") == null) {
        cell.delete();
      } else {
        cell.put(update.get("value").bytes());
      }
    }
    return mutation;
  }

  /** Gives how many mutations a constraint rejected. */
  private long write(String table, OracleJson op) throws Exception {
    try (BatchWriter writer = client.createBatchWriter(table, new BatchWriterConfig().setMaxWriteThreads(1))) {
      writer.addMutations(op.get("mutations").list(plain -> withUpdates(new Mutation(plain.field("row")), plain)));
    } catch (MutationsRejectedException error) {
      if (error.getConstraintViolationSummaries().isEmpty()) {
        throw error;
      }
      return error.getConstraintViolationSummaries().stream().mapToLong(each -> each.numberOfViolatingMutations).sum();
    }
    return 0;
  }

  private String writeIf(String table, OracleJson op) throws Exception {
    ConditionalMutation mutation = withUpdates(new ConditionalMutation(op.field("row")), op);
    for (OracleJson plain : op.items("conditions")) {
      Condition condition = new Condition(plain.field("family"), plain.field("qualifier"))
          .setVisibility(new ColumnVisibility(plain.field("visibility")))
          .setIterators(plain.iterators().toArray(IteratorSetting[]::new));
      plain.optional("timestamp", time -> condition.setTimestamp(Long.parseLong(time.text())));
      plain.optional("value", value -> condition.setValue(value.bytes()));
      mutation.addCondition(condition);
    }
    ConditionalWriterConfig config = new ConditionalWriterConfig().setAuthorizations(op.authorizations());
    try (ConditionalWriter writer = client.createConditionalWriter(table, config)) {
      return writer.write(mutation).getStatus().name().toLowerCase(Locale.ROOT).replace("_visibility", "");
    }
  }

  private Object scan(String table, OracleJson op) throws Exception {
    List<Range> ranges = op.get("ranges").list(OracleJson::range);
    List<Map.Entry<Key, Value>> cells;
    if (ranges.size() == 1) {
      Scanner scanner = client.createScanner(table, op.authorizations());
      scanner.setRange(ranges.get(0));
      cells = drain(scanner, op);
    } else {
      BatchScanner scanner = client.createBatchScanner(table, op.authorizations(), 1);
      scanner.setRanges(ranges);
      cells = drain(scanner, op);
      cells.sort(Map.Entry.comparingByKey());
    }
    return cells.stream().map(cell -> OracleJson.of(cell.getKey(), cell.getValue())).toList();
  }

  private static List<Map.Entry<Key, Value>> drain(ScannerBase scanner, OracleJson op) {
    try (scanner) {
      for (List<Text> column : op.get("columns").list(each -> each.list(OracleJson::field))) {
        if (column.size() == 1) {
          scanner.fetchColumnFamily(column.get(0));
        } else {
          scanner.fetchColumn(column.get(0), column.get(1));
        }
      }
      op.iterators().forEach(scanner::addScanIterator);
      List<Map.Entry<Key, Value>> cells = new ArrayList<>();
      scanner.forEach(cell -> cells.add(cell));
      return cells;
    }
  }
}
