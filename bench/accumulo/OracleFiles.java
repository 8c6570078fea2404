import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.apache.accumulo.core.client.rfile.RFile;
import org.apache.accumulo.core.client.rfile.RFileWriter;
import org.apache.accumulo.core.conf.DefaultConfiguration;
import org.apache.accumulo.core.data.ArrayByteSequence;
import org.apache.accumulo.core.data.ByteSequence;
import org.apache.accumulo.core.file.FileOperations;
import org.apache.accumulo.core.file.FileSKVIterator;
import org.apache.accumulo.core.spi.crypto.NoCryptoServiceFactory;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;

/** Writes and reads RFiles on the local disk with Accumulo's own code. */
final class OracleFiles {
  private static final Configuration HADOOP = new Configuration();

  static Object write(OracleJson operation) throws Exception {
    Map<String, String> properties = operation.get("properties").map(OracleJson::text);
    try (RFileWriter writer = RFile.newWriter().to(operation.text("path"))
        .withFileSystem(disk()).withTableProperties(properties).build()) {
      for (OracleJson group : operation.items("groups")) {
        if (group.text("name") == null) {
          writer.startDefaultLocalityGroup();
        } else {
          writer.startNewLocalityGroup(group.text("name"), group.get("families").list(OracleJson::bytes));
        }
        for (OracleJson cell : group.items("cells")) {
          writer.append(cell.key(), cell.value());
        }
      }
    }
    return null;
  }

  /** With the reader that a tablet server uses, as the public one hides either markers or groups. */
  static Object read(OracleJson operation) throws Exception {
    List<Object> found = new ArrayList<>();
    try (FileSKVIterator reader = FileOperations.getInstance().newReaderBuilder()
        .forFile(operation.text("path"), disk(), HADOOP, NoCryptoServiceFactory.NONE)
        .withTableConfiguration(DefaultConfiguration.getInstance()).build()) {
      for (OracleJson seek : operation.items("seeks")) {
        Set<ByteSequence> families =
            new HashSet<>(seek.get("families").list(family -> new ArrayByteSequence(family.bytes())));
        List<Object> cells = new ArrayList<>();
        reader.seek(seek.get("range").range(), families, seek.flag("include"));
        for (; reader.hasTop(); reader.next()) {
          if (families.contains(reader.getTopKey().getColumnFamilyData()) == seek.flag("include")) {
            cells.add(OracleJson.of(reader.getTopKey(), reader.getTopValue()));
          }
        }
        found.add(cells);
      }
    }
    return found;
  }

  private static FileSystem disk() throws Exception {
    return FileSystem.getLocal(HADOOP).getRaw();
  }
}
