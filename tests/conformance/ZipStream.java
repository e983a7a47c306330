import java.nio.file.Files;
import java.nio.file.Path;
import java.util.zip.ZipEntry;
import java.util.zip.ZipInputStream;

/** Unpacks the zip on standard input into the current directory, with no look at its directory. */
public class ZipStream {
    public static void main(String[] args) throws Exception {
        ZipInputStream zip = new ZipInputStream(System.in);
        for (ZipEntry entry; (entry = zip.getNextEntry()) != null; ) {
            Path path = Path.of(entry.getName());
            if (entry.isDirectory()) {
                Files.createDirectories(path);
            } else {
                Files.copy(zip, path);
            }
        }
    }
}
