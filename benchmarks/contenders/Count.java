import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.Grouped;

/** An exact count per key in Kafka Streams, with its default RocksDB store, cache and changelog. */
public class Count {
    public record Update(String key, long delta) {}

    static long seen;

    public static void main(String[] args) {
        long count = Long.parseLong(args[3]);
        var reader = new ObjectMapper().readerFor(Update.class);
        var builder = new StreamsBuilder();
        builder.stream(args[1], Consumed.with(Serdes.String(), Serdes.ByteArray()))
            .mapValues(value -> {
                if (++seen == count / 10 || seen == count) {
                    System.out.println((seen == count ? "done " : "start ") + seen);
                }
                try {
                    return reader.<Update>readValue(value).delta();
                } catch (IOException error) {
                    throw new UncheckedIOException(error);
                }
            })
            .groupByKey(Grouped.with(Serdes.String(), Serdes.Long()))
            .reduce(Long::sum);
        var settings = new Properties();
        settings.put("bootstrap.servers", args[0]);
        settings.put("application.id", args[2]);
        settings.put("state.dir", "state");
        var streams = new KafkaStreams(builder.build(), settings);
        Runtime.getRuntime().addShutdownHook(new Thread(streams::close));
        streams.start();
    }
}
