import java.util.Map;
import java.util.Set;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Allows only the topic settings that Amazon MSK Serverless documents. */
public class HostedPolicy implements CreateTopicPolicy {
    static final Set<String> ALLOWED = Set.of("cleanup.policy", "max.message.bytes", "retention.bytes", "retention.ms");

    public void validate(RequestMetadata request) {
        if (!request.topic().startsWith("__") && !ALLOWED.containsAll(request.configs().keySet())) {
            throw new PolicyViolationException("a setting is not allowed");
        }
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
