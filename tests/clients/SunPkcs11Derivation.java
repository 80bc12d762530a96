import java.security.KeyStore;
import java.security.Provider;
import java.security.Security;
import java.util.Arrays;
import javax.crypto.Cipher;
import javax.crypto.KDF;
import javax.crypto.SecretKey;
import javax.crypto.spec.HKDFParameterSpec;
import javax.crypto.spec.SecretKeySpec;

/** Compares key derivation on the token with that of JDK 25. Arguments: configuration, PIN. */
public class SunPkcs11Derivation {
    static final byte[] INPUT = "thirty-two bytes of input, or so".getBytes();
    static final byte[] SALT = "some salt".getBytes();
    static final byte[] INFO = "a context".getBytes();
    static Provider token;

    public static void main(String[] arguments) throws Exception {
        token = Security.getProvider("SunPKCS11").configure(arguments[0]);
        KeyStore.getInstance("PKCS11", token).load(null, arguments[1].toCharArray());
        SecretKey key = new SecretKeySpec(INPUT, "Generic");
        SecretKey longKey = new SecretKeySpec(Arrays.copyOf(INPUT, 64), "Generic");
        for (String name : new String[] {"HKDF-SHA256", "HKDF-SHA384", "HKDF-SHA512"}) {
            hkdf(name, HKDFParameterSpec.ofExtract().addIKM(INPUT).addSalt(SALT).thenExpand(INFO, 32));
            hkdf(name, HKDFParameterSpec.ofExtract().addIKM(key).addIKM(SALT).thenExpand(null, 16));
            hkdf(name, HKDFParameterSpec.ofExtract().addIKM(key).addSalt(key).thenExpand(INFO, 100));
            hkdf(name, HKDFParameterSpec.ofExtract().addIKM(key).addSalt(SALT).extractOnly());
            hkdf(name, HKDFParameterSpec.expandOnly(longKey, INFO, 32));
        }
        System.out.println("all checks passed");
    }

    static void hkdf(String name, HKDFParameterSpec parameters) throws Exception {
        KDF ours = KDF.getInstance(name, token);
        byte[] expected = KDF.getInstance(name, "SunJCE").deriveData(parameters);
        same(ours.deriveData(parameters), expected);
        if (expected.length <= 32) {
            same(encrypt(ours.deriveKey("AES", parameters), token),
                    encrypt(new SecretKeySpec(expected, "AES"), Security.getProvider("SunJCE")));
        }
    }

    static byte[] encrypt(SecretKey key, Provider provider) throws Exception {
        Cipher cipher = Cipher.getInstance("AES/ECB/NoPadding", provider);
        cipher.init(Cipher.ENCRYPT_MODE, key);
        return cipher.doFinal(INPUT);
    }

    static void same(byte[] actual, byte[] expected) {
        if (!Arrays.equals(actual, expected)) {
            throw new AssertionError("the token and the JDK disagree");
        }
    }
}
