import static java.nio.charset.StandardCharsets.ISO_8859_1;

import com.google.gson.JsonElement;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.Function;
import org.apache.accumulo.core.client.IteratorSetting;
import org.apache.accumulo.core.data.Key;
import org.apache.accumulo.core.data.Range;
import org.apache.accumulo.core.data.Value;
import org.apache.accumulo.core.security.Authorizations;
import org.apache.hadoop.io.Text;

/** A part of an operation, read as Accumulo's types. Bytes travel as one character each. */
record OracleJson(JsonElement json) {
  /** Null if there is no such field. */
  OracleJson get(String name) {
    JsonElement field = json.getAsJsonObject().get(name);
    return field == null ? null : new OracleJson(field);
  }

  <T> T optional(String name, Function<OracleJson, T> read) {
    return get(name) == null ? null : read.apply(get(name));
  }

  <T> List<T> list(Function<OracleJson, T> read) {
    return json.getAsJsonArray().asList().stream().map(OracleJson::new).map(read).toList();
  }

  <T> Map<String, T> map(Function<OracleJson, T> read) {
    Map<String, T> map = new TreeMap<>();
    json.getAsJsonObject().asMap().forEach((name, value) -> map.put(name, read.apply(new OracleJson(value))));
    return map;
  }

  List<OracleJson> items(String name) {
    return get(name).list(item -> item);
  }

  String text() {
    return json.getAsString();
  }

  String text(String name) {
    return optional(name, OracleJson::text);
  }

  boolean flag(String name) {
    return get(name).json.getAsBoolean();
  }

  byte[] bytes() {
    return text().getBytes(ISO_8859_1);
  }

  Text field() {
    return new Text(bytes());
  }

  Text field(String name) {
    return optional(name, OracleJson::field);
  }

  Authorizations authorizations() {
    return new Authorizations(get("authorizations").list(OracleJson::bytes));
  }

  List<IteratorSetting> iterators() {
    return get("iterators").list(OracleJson::iterator);
  }

  IteratorSetting iterator() {
    int priority = Integer.parseInt(text("priority"));
    IteratorSetting setting = new IteratorSetting(priority, text("name"), text("className"));
    setting.addOptions(get("options").map(OracleJson::text));
    return setting;
  }

  Key key() {
    List<OracleJson> at = list(item -> item);
    boolean deleted = at.size() > 5 && at.get(5).json.isJsonNull();
    return new Key(at.get(0).bytes(), at.get(1).bytes(), at.get(2).bytes(), at.get(3).bytes(),
        Long.parseLong(at.get(4).text()), deleted);
  }

  Value value() {
    OracleJson value = list(item -> item).get(5);
    return value.json.isJsonNull() ? new Value() : new Value(value.bytes());
  }

  Range range() {
    String kind = text("kind");
    if (kind.equals("rows")) {
      return new Range(field("start"), flag("startInclusive"), field("end"), flag("endInclusive"));
    }
    if (kind.equals("keys")) {
      return new Range(optional("start", OracleJson::key), flag("startInclusive"),
          optional("end", OracleJson::key), flag("endInclusive"));
    }
    List<Text> at = get("fields").list(OracleJson::field);
    boolean exact = kind.equals("exact");
    return switch (at.size()) {
      case 1 -> exact ? Range.exact(at.get(0)) : Range.prefix(at.get(0));
      case 2 -> exact ? Range.exact(at.get(0), at.get(1)) : Range.prefix(at.get(0), at.get(1));
      default -> exact ? Range.exact(at.get(0), at.get(1), at.get(2))
          : Range.prefix(at.get(0), at.get(1), at.get(2));
    };
  }

  static String of(Text field) {
    return field == null ? null : new String(field.copyBytes(), ISO_8859_1);
  }

  static List<String> of(Key key, Value value) {
    return Arrays.asList(of(key.getRow()), of(key.getColumnFamily()), of(key.getColumnQualifier()),
        of(key.getColumnVisibility()), Long.toString(key.getTimestamp()),
        key.isDeleted() ? null : new String(value.get(), ISO_8859_1));
  }
}
