import static java.nio.charset.StandardCharsets.US_ASCII;

import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.IntSupplier;
import org.apache.accumulo.core.data.Mutation;
import org.apache.accumulo.core.security.Authorizations;
import org.apache.accumulo.core.security.ColumnVisibility;

/** The same cells as ../data.ts makes. */
final class BenchData {
  static final Authorizations AUTHORIZATIONS = new Authorizations("a", "b");
  private static final ColumnVisibility LABEL = new ColumnVisibility("a&(b|c)");
  private static final byte[] FAMILY = "fam1".getBytes(US_ASCII);
  private static final byte[] QUALIFIER = "qual".getBytes(US_ASCII);
  private static final int ROW_BYTES = 24;

  private final byte[][] values = new byte[2048][];

  BenchData(int valueBytes) {
    var draw = drawing();
    int half = (valueBytes + 1) / 2;
    for (int index = 0; index < values.length; index++) {
      var value = new byte[valueBytes];
      for (int at = 0; at < valueBytes; at++) {
        value[at] = at < half ? (byte) (32 + draw.getAsInt() % 95) : value[at - half];
      }
      values[index] = value;
    }
  }

  /** Threads may share it. */
  static IntSupplier drawing() {
    var state = new AtomicLong(301);
    return () -> (int) state.updateAndGet(last -> last * 48_271 % 2_147_483_647);
  }

  static int scattered(int position, int count) {
    return (int) (position * 15_485_863L % count);
  }

  static boolean isLabelled(int number) {
    return number % 10 == 0;
  }

  static byte[] row(int number) {
    var row = new byte[ROW_BYTES];
    Arrays.fill(row, (byte) '0');
    return ByteBuffer.wrap(row).putLong(number).array();
  }

  static int numberOf(byte[] row) {
    return ByteBuffer.wrap(row).getInt(4);
  }

  byte[] value(int number) {
    return values[number % values.length];
  }

  Mutation mutation(int number) {
    var mutation = new Mutation(row(number));
    if (isLabelled(number)) mutation.put(FAMILY, QUALIFIER, LABEL, value(number));
    else mutation.put(FAMILY, QUALIFIER, value(number));
    return mutation;
  }
}
