import com.fasterxml.jackson.annotation.JsonIgnoreProperties;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.time.Duration;
import java.time.Instant;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.Grouped;
import org.apache.kafka.streams.kstream.TimeWindows;

/** An exact total per key and minute in Kafka Streams, with its cache and changelog. -Dstore names its store. */
public class Count {
    @JsonIgnoreProperties(ignoreUnknown = true)
    public record Request(String time, String method, long bytes) {}

    static long seen;

    public static void main(String[] args) {
        long count = Long.parseLong(args[3]);
        var reader = new ObjectMapper().readerFor(Request.class);
        var requests = Serdes.<Request>serdeFrom((topic, request) -> null, (topic, value) -> {
            try {
                return reader.readValue(value);
            } catch (IOException error) {
                throw new UncheckedIOException(error);
            }
        });
        var builder = new StreamsBuilder();
        builder.stream(args[1], Consumed.with(Serdes.String(), requests).withTimestampExtractor(
                (record, latest) -> Instant.parse(((Request) record.value()).time()).toEpochMilli()))
            .filter((client, request) -> {
                if (++seen == count / 10 || seen == count) {
                    System.out.println((seen == count ? "done " : "start ") + seen);
                }
                return request.method().equals("GET");
            })
            .mapValues(Request::bytes)
            .groupByKey(Grouped.with(Serdes.String(), Serdes.Long()))
            .windowedBy(TimeWindows.ofSizeAndGrace(Duration.ofMinutes(1), Duration.ofSeconds(10)))
            .reduce(Long::sum);
        var settings = new Properties();
        settings.put("bootstrap.servers", args[0]);
        settings.put("application.id", args[2]);
        settings.put("state.dir", "state");
        // The records' times are long past. The broker would delete the changelog before it is measured.
        settings.put("windowstore.changelog.additional.retention.ms", Duration.ofDays(36_500).toMillis());
        settings.put("dsl.store.suppliers.class", "org.apache.kafka.streams.state.BuiltInDslStoreSuppliers$"
            + System.getProperty("store") + "DslStoreSuppliers");
        var streams = new KafkaStreams(builder.build(), settings);
        Runtime.getRuntime().addShutdownHook(new Thread(streams::close));
        streams.start();
    }
}
