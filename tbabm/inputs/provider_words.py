"""The words that people use for the types of provider."""

import re
from collections.abc import Mapping

from tbabm.inputs.files.labels import header_key, spellings

UNKNOWN = "private_unknown"
#: The types that a survey may use without declaring them, and the sector of each.
USUAL_TYPES = {"public": "public", "fq": "private", "ltfq": "private", "chemist": "private"}
#: The name of each type in everyday words, for reports.
DESCRIPTIONS = {
    "public": "public clinics",
    "fq": "qualified doctors",
    "ltfq": "informal providers",
    "chemist": "chemists",
}
#: These types may not diagnose TB or prescribe for it. Their patients are diagnosed by referral.
REFERRERS = ("ltfq", "chemist")
_UNLISTED = re.compile(r"\(unlisted (.+), rank (\d+)\)")


PROVIDERS = spellings(
    {
        "public": "government, govt, gov, public clinics, dots, rntcp, ntep, phc, chc, uphc, "
        "primary health centre, primary health center, district hospital, community health centre, "
        "community health center, municipal, government dispensary, govt dispensary, dots centre, "
        "dots center, सरकारी, सरकारी अस्पताल, सार्वजनिक, public sector, public clinic, "
        "public hospital, government hospital, government clinic, govt hospital",
        "fq": "fully qualified, formally qualified, qualified, qualified doctor, private qualified, "
        "fully qualified provider, mbbs, md, mbbs md, chest specialist, chest physician, "
        "pulmonologist, paediatrician, pediatrician, योग्य, योग्य डॉक्टर, योग्य चिकित्सक, पूर्ण योग्य",
        "ltfq": "less than fully qualified, less than fully qualified provider, informal, "
        "informal provider, unqualified, ayush, ayurveda, ayurvedic, homeopath, homeopathy, "
        "homeopathic, homoeopath, homoeopathy, homoeopathic, unani, siddha, bams, bhms, bums, "
        "non mbbs, rmp, rural medical practitioner, quack, traditional healer, आयुष, झोलाछाप, "
        "झोला छाप, अनौपचारिक, अयोग्य, कम योग्य",
        "chemist": "chemists, pharmacy, pharmacist, drug store, drugstore, medical store, "
        "medical shop, druggist, केमिस्ट, दवाई की दुकान, दवा की दुकान, दवा दुकान, फार्मेसी, "
        "मेडिकल स्टोर",
        UNKNOWN: "unknown private, private qualification unknown, private, pvt, निजी, निजी डॉक्टर, "
        "प्राइवेट, प्राइवेट डॉक्टर, निजी अज्ञात, अज्ञात निजी",
    }
)
#: A programme lists a hospital for its qualified doctors. A patient may call any clinic a hospital,
#: so in a survey these stay private providers of unknown qualification.
LISTED_PROVIDERS = PROVIDERS | spellings(
    {"fq": "private hospital, pvt hospital, corporate hospital, nursing home, निजी अस्पताल"}
)
#: Words that add nothing to a provider's type.
_FILLERS = {
    "doctor", "doctors", "dr", "provider", "providers", "practitioner", "physician",
    "clinic", "hospital", "facility", "sector", "shop",
}  # fmt: skip


def type_in_words(kind: str) -> str:
    """Name a type of provider for a reader. A user's own type keeps its name."""
    return DESCRIPTIONS.get(kind, kind)


def provider_in_words(kind: str) -> str:
    """Name one provider of a type, as in "qualified doctor"."""
    return DESCRIPTIONS.get(kind, f"{kind} providers").removesuffix("s")


def unlisted_name(kind: str, rank: int) -> str:
    """The name in a roster of a provider who is assumed to exist, but is not on the user's list."""
    return f"(unlisted {kind}, rank {rank})"


def is_unlisted(name: str) -> bool:
    return bool(_UNLISTED.fullmatch(name))


def name_in_words(name: str, kind: str) -> str:
    """Spell out the type in a name that is only a rank, such as `fq rank 12`. Real names are kept."""
    if unlisted := _UNLISTED.fullmatch(name):
        return f"unlisted {provider_in_words(kind)}, rank {unlisted[2]}"
    rank = name.removeprefix(f"{kind} rank ")
    return f"{provider_in_words(kind)}, rank {rank}" if rank != name and rank.isdecimal() else name


def matching_key(label: str, known: Mapping[str, str], sectors: Mapping[str, str]) -> str:
    """Return the key of `known` that a label means, or "" if there is none.

    For example, `Private MBBS doctor` means `mbbs`.
    """
    whole = header_key(label)
    plain = [word for word in whole.split("_") if word not in _FILLERS]
    for key in (whole, "_".join(plain)):
        if key in known:
            return key
    key = "_".join(word for word in plain if word not in ("private", "pvt"))
    return key if key in known and sectors.get(known[key]) != "public" else ""


def listed_type(label: str, sectors: Mapping[str, str] = USUAL_TYPES) -> str:
    """The type among `sectors` that a label in a list of providers means, or ""."""
    known = LISTED_PROVIDERS | {header_key(kind): kind for kind in sectors}
    kind = known.get(matching_key(label, known, sectors), "")
    return kind if kind in sectors else ""
