import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.stream.Stream;
import org.apache.accumulo.core.client.Accumulo;
import org.apache.accumulo.core.client.AccumuloClient;
import org.apache.accumulo.gc.SimpleGarbageCollector;
import org.apache.accumulo.manager.Manager;
import org.apache.accumulo.minicluster.MemoryUnit;
import org.apache.accumulo.minicluster.ServerType;
import org.apache.accumulo.miniclusterImpl.MiniAccumuloClusterImpl;
import org.apache.accumulo.miniclusterImpl.MiniAccumuloConfigImpl;
import org.apache.accumulo.tserver.TabletServer;
import org.apache.commons.io.FileUtils;

/** Accumulo's mini cluster in a temporary folder, on free ports of the loopback address. Closing it deletes the folder. */
public final class LocalCluster implements AutoCloseable {
  /** Hadoop's default for file: adds checksum files and ignores hsync, so the log would not even survive a kill. */
  private static final String SYNCING_FILE_SYSTEM =
      """
      <configuration>
        <property><name>fs.file.impl</name><value>org.apache.hadoop.fs.RawLocalFileSystem</value></property>
      </configuration>
      """;

  /** The default of 20 s is too short on a busy machine. */
  private static final long ZOOKEEPER_START_MS_MAX = 180_000;

  private final Path folder;
  private final MiniAccumuloClusterImpl mini;

  /** Returns once the servers run. {@code settings} are site properties. */
  public LocalCluster(int tabletServers, int tabletServerHeapMiB, Map<String, String> settings) throws Exception {
    this(tabletServers, tabletServerHeapMiB, settings, null);
  }

  /** {@code nativeMaps} is the folder of Accumulo's native library. Without it, the memory maps are on the heap. */
  public LocalCluster(int tabletServers, int tabletServerHeapMiB, Map<String, String> settings, String nativeMaps)
      throws Exception {
    folder = Files.createTempDirectory("moraine-accumulo-");
    var config = new MiniAccumuloConfigImpl(folder.toFile(), UUID.randomUUID().toString());
    config.setNumTservers(tabletServers);
    config.setMemory(ServerType.TABLET_SERVER, tabletServerHeapMiB, MemoryUnit.MEGABYTE);
    config.setZooKeeperStartupTime(ZOOKEEPER_START_MS_MAX);
    config.setSiteConfig(settings);
    config.setProperty("instance.secret", UUID.randomUUID().toString());
    if (nativeMaps != null) {
      config.setNativeLibPaths(nativeMaps);
      config.setProperty("tserver.memory.maps.native.enabled", "true");
    }
    config.setServerClass(ServerType.TABLET_SERVER, LoopbackTabletServer.class);
    config.setServerClass(ServerType.MANAGER, LoopbackManager.class);
    config.setServerClass(ServerType.GARBAGE_COLLECTOR, LoopbackCollector.class);
    mini = new MiniAccumuloClusterImpl(config);
    try {
      Files.writeString(config.getConfDir().toPath().resolve("core-site.xml"), SYNCING_FILE_SYSTEM);
      mini.start();
    } catch (Exception failure) {
      // The folder stays, since the message points to the logs in it.
      mini.stop();
      throw failure;
    }
  }

  /** As root. The caller closes it. */
  public AccumuloClient connect() {
    return Accumulo.newClient().from(mini.getClientProperties()).build();
  }

  /** Every server's process, ZooKeeper's included. */
  public List<ProcessHandle> processes() {
    return mini.getProcesses().values().stream().flatMap(each -> each.stream()).map(each -> each.getProcess().toHandle()).toList();
  }

  /** Found by its open log, whose path holds the address. So it must have taken a write, and this must be Linux. */
  public ProcessHandle tabletServerAt(String address) throws IOException {
    var logs = "/wal/" + address.replace(':', '+') + "/";
    for (var server : mini.getProcesses().get(ServerType.TABLET_SERVER)) {
      for (var open : new File("/proc/" + server.getProcess().pid() + "/fd").listFiles()) {
        if (open.getCanonicalPath().contains(logs)) return server.getProcess().toHandle();
      }
    }
    throw new IllegalStateException("No tablet server has a log open in " + logs);
  }

  public void replaceDeadTabletServers() throws Exception {
    for (var server : mini.getProcesses().get(ServerType.TABLET_SERVER)) {
      if (!server.getProcess().isAlive()) mini.killProcess(ServerType.TABLET_SERVER, server);
    }
    mini.getClusterControl().start(ServerType.TABLET_SERVER);
  }

  @Override
  public void close() throws IOException {
    var running = processes();
    running.forEach(ProcessHandle::destroyForcibly);
    running.forEach(each -> each.onExit().join());
    FileUtils.deleteDirectory(folder.toFile());
  }

  /** The servers listen on every address unless told otherwise, and the mini cluster passes them no arguments. */
  private static String[] onLoopback(String[] args) {
    return Stream.concat(Stream.of(args), Stream.of("--address", "127.0.0.1")).toArray(String[]::new);
  }

  public static final class LoopbackTabletServer {
    public static void main(String[] args) throws Exception {
      TabletServer.main(onLoopback(args));
    }
  }

  public static final class LoopbackManager {
    public static void main(String[] args) throws Exception {
      Manager.main(onLoopback(args));
    }
  }

  public static final class LoopbackCollector {
    public static void main(String[] args) throws Exception {
      SimpleGarbageCollector.main(onLoopback(args));
    }
  }
}
